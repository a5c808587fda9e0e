"""Each short cut in the receive path gives what the plain way does."""

from random import Random

import pytest
from support.calls import CACHE, short
from support.sdu_streams import coded, framed, mishandled, outcome, receive, sent

from codec.media.speech import AMR
from emu324 import FrameShown, run_call
from emu324.call import terminal
from emu324.metrics import frames
from h223.crc import syndrome
from h223.retransmission import information_pdu
from h223.sdu import AL2, AL2_SEQUENCED, SduReceived
from receiver.collector import Collector
from receiver.reassembly.assembler import Assembler
from receiver.reassembly.sequence import SequenceTracker
from receiver.reassembly.timeline import Timeline
from receiver.speech.frames import AudioReceiver


def always(monkeypatch, owner, name, value):
    """Whatever is assigned to that attribute, it reads as this value."""
    monkeypatch.setattr(owner, name, property(lambda self: value, lambda self, _: None), raising=False)


def cut_anywhere(codec, size):
    pictures = coded(codec)
    return framed((p.index, p.data[at : at + size]) for p in pictures for at in range(0, len(p.data), size))


@pytest.mark.parametrize("seed", range(4))
@pytest.mark.parametrize("codec", ["h263", "mpeg4", "h264", "avs", "pbdbs"])
def test_reassembly(codec, seed, monkeypatch):
    sdus = mishandled(cut_anywhere(codec, 30 * seed) if seed % 2 else sent(codec), seed, 1e-4 * seed)
    quick = outcome(*receive(codec, sdus, "kong"))
    monkeypatch.setattr(Assembler, "_simply_continues", lambda *_: False)
    monkeypatch.setattr(Assembler, "_simply_opens", lambda *_: False)
    monkeypatch.setattr(Timeline, "_simply_follows", lambda *_: 0)
    always(monkeypatch, SequenceTracker, "_is_steady", False)
    always(monkeypatch, Collector, "due_s", 0.0)
    assert quick[0].sdus_missing and outcome(*receive(codec, sdus, "kong")) == quick


@pytest.mark.parametrize("layer", [AL2, AL2_SEQUENCED])
def test_speech_frames(layer, monkeypatch):
    def run():
        receiver, random, now_s = AudioReceiver("amr"), Random(1), 0.0
        for number in range(3000):
            kind = random.choices([7, 2, 8], [30, 3, 1])[0]
            pdu = bytearray(
                information_pdu(layer, number % 256, bytes([kind]).ljust(AMR.octets_by_type[kind]))
            )
            pdu[random.randrange(len(pdu))] ^= random.random() < 0.02
            now_s += random.choices([0.02, 0, 0.04, 0.1, 0.5], [200, 8, 8, 1, 1])[0]
            sequence, payload = pdu[0] if layer.header_octets else None, bytes(pdu[layer.header_octets : -1])
            sdu = SduReceived(1, layer, bytes(pdu), payload, sequence, not syndrome(layer, bytes(pdu)))
            sdu.after_break = random.random() < 0.01
            if random.random() > 0.01:
                receiver.receive(sdu, now_s)
        return receiver.slots, receiver.counts, round(receiver.origin_s, 6)

    quick = run()
    always(monkeypatch, AudioReceiver, "_is_steady", False)
    assert run() == quick


CALL = {"call.duration_s": 2, "call.feedback": False, "h223.adaptation": "al3", "channel.ber": 2e-4}
LATE = {"channel.delay_ms": 150, "receiver.playout_ms": 300}


def test_an_unharmed_picture_takes_the_error_free_scores(monkeypatch):
    def scores():
        events = []
        run_call(short(CALL | LATE), listener=events.append)
        shown = [each for each in events if isinstance(each, FrameShown)]
        assert {each.psnr_y == each.psnr_y_clean for each in shown} == {True, False}
        return [(each.psnr_y, each.ssim_y, each.psnr_u, each.psnr_v, each.false_colour) for each in shown]

    quick = scores()
    monkeypatch.setattr(frames, "same_pixels", lambda *_: False)
    assert scores() == quick


def test_receiving_in_batches(monkeypatch):
    def figures():
        stream = run_call(short(CALL), cache=CACHE).streams[0]
        stream.video.receive_ms_p99 = None
        return stream

    quick = figures()
    monkeypatch.setattr(terminal, "BATCH_BLOCKS", 1)
    assert quick.sdus.crc_failed and figures() == quick
