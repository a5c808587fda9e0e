"""The receiver as a whole, from H.223's events to its screen."""

import weakref
from collections import defaultdict
from dataclasses import replace

import numpy as np
import pytest
from support.sdu_streams import BLOCK_S, CUT, FPS, PAN, of_frame, sent, with_flips, without

from h223.channels import LogicalChannel
from h223.events import ChannelClosed, ChannelOpened, SdusHeld
from h223.retransmission import information_pdu
from h223.sdu import AL2_SEQUENCED, AL3_SEQUENCED, SduReceived
from receiver.collector import ABANDON_AFTER_S, STALLED_AFTER_S
from receiver.direction import Receiver, Watcher
from receiver.pictures import Healing, ReceiverSettings, Verdict
from receiver.pipeline import MAX_INVENTED_PICTURES
from receiver.playout.screen import MAX_WAITING, Screen

VIDEO = LogicalChannel(2, "video", "h263", AL2_SEQUENCED, segmentable=True)
RESENDING = LogicalChannel(2, "video", "h263", AL3_SEQUENCED, segmentable=True)


class Call(Watcher):
    def __init__(self, channel=VIDEO, playout_ms=1000):
        self.receiver, self.pictures, self.block = Receiver(ReceiverSettings("best", playout_ms)), [], 0
        self.receiver.watcher = self
        self.tell(ChannelOpened(0, channel, outgoing=False))

    @property
    def now_s(self):
        return self.block * BLOCK_S

    def note_pictures(self, pictures):
        self.pictures += pictures

    def tell(self, *events):
        self.block += 1
        self.receiver.handle(events, self.now_s)
        return self

    def wait(self, until_s):
        while self.now_s < until_s:
            self.tell()
        return self

    def play(self, sdus, start_s=0.0):
        blocks = defaultdict(list)
        for sdu in sdus:
            blocks[int((start_s + sdu.time_s) / BLOCK_S)].append(sdu.arrived())
        for block, arrived in blocks.items():
            self.wait((block - 0.5) * BLOCK_S).tell(*arrived)
        return self


def until_mid_picture(frame=12):
    sdus = sent("h263")
    return sdus[: of_frame(sdus, frame)[3]]


@pytest.mark.parametrize(("playout_ms", "wait_s"), [(0, STALLED_AFTER_S), (9000, ABANDON_AFTER_S)])
def test_the_rest_of_a_picture_is_awaited_for_a_while_and_not_for_ever(playout_ms, wait_s):
    call = Call(playout_ms=playout_ms).play(until_mid_picture())
    stopped_s = call.now_s
    last = call.wait(stopped_s + 3).pictures[-1]
    assert last.concealed and last.ready_s - stopped_s == pytest.approx(wait_s, abs=1.1 * BLOCK_S)


@pytest.mark.parametrize("silence_s", [0, 3])
@pytest.mark.parametrize("cause", ["hang-up", "gap", "bit errors"])
def test_a_last_picture_that_stops_short_is_damage_only_if_the_line_was_at_fault(cause, silence_s):
    sdus = until_mid_picture()
    call = Call().play(with_flips(sdus, len(sdus) - 2, *range(16, 200, 3)) if cause == "bit errors" else sdus)
    if cause == "gap":
        call.receiver.note_gap()
    call.wait(call.now_s + silence_s).tell(ChannelClosed(0, VIDEO, outgoing=False))
    call.receiver.finish(call.now_s)
    assert bool(call.pictures[-1].concealed) == (cause != "hang-up")


def test_a_channel_that_reopens_numbers_its_sdus_afresh():
    speech, frame = LogicalChannel(1, "audio", "amr", AL2_SEQUENCED, segmentable=False), b"\7" + bytes(30)
    call = Call()
    for _ in range(2):
        call.tell(ChannelOpened(0, VIDEO, outgoing=False), ChannelOpened(0, speech, outgoing=False))
        for number in range(250):
            pdu = information_pdu(AL2_SEQUENCED, number, frame)
            call.tell(SduReceived(1, AL2_SEQUENCED, pdu, frame, number, crc_ok=True))
        call.play(sent("h263")[:40], call.now_s).wait(call.now_s + 0.5)
    assert (call.receiver.counts.sdus_missing, call.receiver.speech.audio.counts.missing) == (0, 0)


def lacking(sdus, *frames):
    return [sdu for sdu in sdus if sdu.frame not in frames]


def test_only_the_first_lost_pictures_are_invented_and_the_sound_is_not_timed_by_them(monkeypatch):
    call, timed = Call(playout_ms=3000), []
    monkeypatch.setattr(call.receiver.speech.lip_sync, "note_picture", timed.append)
    call.play(lacking(sent("h263", start=PAN), 6, 7, 8, 9))
    invented = [round(each.time_s * FPS) for each in call.pictures if each.invented]
    assert invented == [6, 7] and len(timed) == len(call.pictures) - MAX_INVENTED_PICTURES


def test_a_picture_whose_start_is_wrecked_with_the_end_of_the_last_is_reported_lost():
    sdus = sent("h263", quant=20)
    for index in (of_frame(sdus, 5)[-1], *of_frame(sdus, 6)):
        noise = np.random.default_rng(index).random(8 * len(sdus[index].pdu) - 8) < 0.5
        sdus = with_flips(sdus, index, *8 + np.flatnonzero(noise))
    reports = Call().play(sdus).receiver.feedback.damage.take()
    assert (12, (range(99),)) in [(each.reference, each.runs) for each in reports]


def test_only_intact_intra_macroblocks_soon_after_damage_are_called_refreshed():
    sdus = sent("h263", start=CUT, keyframe_interval=100, own=True)
    cut = of_frame(sdus, 10)

    def at_the_cut(hit, pause_s=0):
        damaged = with_flips(sdus, hit, *range(300, 500, 3))
        pictures = Call().play(damaged[: cut[0]]).play(damaged[cut[0] :], pause_s).pictures
        return [each for each in pictures if not each.invented][10]

    earlier = max(range(cut[0]), key=lambda index: len(sdus[index].pdu))
    assert Healing.REFRESHED in at_the_cut(earlier).healing
    assert at_the_cut(earlier, pause_s=3).healing is None
    hit = at_the_cut(max(cut, key=lambda index: len(sdus[index].pdu)))
    assert hit.verdicts.any() and not hit.healing[hit.verdicts != Verdict.INTACT].any()


def held_up(call, sdus, first, finally_delivered):
    """AL3 holds three pictures, from the `first` SDU on, for a second."""
    call.play(sdus[:first]).tell(SdusHeld(2, tuple(sdu.arrived() for sdu in sdus[first:] if sdu.frame < 15)))
    call.wait(call.now_s + 1).tell(*(sdu.arrived() for sdu in finally_delivered), SdusHeld(2, ()))
    call.receiver.finish(call.now_s)
    return call.pictures


def test_only_what_a_retransmission_brought_is_mended_late():
    sdus = sent("h263", layer=AL3_SEQUENCED)
    resent, lost = of_frame(sdus, 12)[2], of_frame(sdus, 12)[-3]
    pictures = held_up(
        Call(RESENDING, 600), without(sdus, resent, lost), resent, without(sdus, lost)[resent:]
    )
    shown, again = (each.verdicts >= Verdict.SUSPECT for each in pictures if round(each.time_s * FPS) == 12)
    marks = (each.healing == Healing.MENDED_LATE for each in pictures if each.healing is not None)
    assert again.any() and np.array_equal(next(each for each in marks if each.any()), shown & ~again)


def test_a_repair_that_is_made_twice_is_reported_once():
    sdus = sent("h263", layer=AL3_SEQUENCED)
    index = of_frame(sdus, 12)[2]
    sdus = with_flips(sdus, index, 300)
    pictures = held_up(Call(RESENDING, 600), sdus, index, sdus[index:])
    assert [(len(each.repairs), each.revised) for each in pictures if round(each.time_s * FPS) == 12] == [
        (1, False),
        (0, True),
    ]


def test_the_screen_lets_go_of_what_has_left_it_and_holds_only_so_much():
    call = Call(playout_ms=200).play(sent("h263"))
    first, last = weakref.ref(call.pictures[0].pixels), call.pictures[-1]
    call.pictures.clear()
    assert first() is None
    screen = Screen()
    screen.keeps_past = True
    for number in range(2 * MAX_WAITING):
        screen.add(replace(last, time_s=number, ready_s=number, due_s=number))
    assert screen.at(2 * MAX_WAITING).time_s == MAX_WAITING - 1
