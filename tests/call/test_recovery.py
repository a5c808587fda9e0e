import subprocess
from dataclasses import replace
from operator import attrgetter
from random import Random

import numpy as np
import pytest
from support.calls import CACHE, short

from codec.encoder import EncoderSettings
from emu324 import Controls, FrameShown, MessageArrived, Progressed, load_scenario, run_call, run_replay
from emu324.call.sender import Sender
from emu324.call.steering import SteeredEncoder, Steering
from h223.control import messages
from h223.control.feedback import BadMacroblocks, GobsWanted, MacroblocksWanted, PictureWanted, read_feedback
from receiver.pictures import Healing, PictureDecoded

CODECS = ["h263", "mpeg4", "h264"]
AL2 = {"h223.adaptation": "al2"}
FRAMES = 15


def talk(keys=None, listener=None, **options):
    """Three seconds of a conversation, and the frames shown."""
    events = []

    def listen(event):
        events.append(event)
        if listener is not None:
            listener(event)

    scenario = short({"call.duration_s": 3, "call.feedback": True} | (keys or {}), "conversation")
    summary = run_call(scenario, cache=CACHE, listener=listen, **options)
    return summary.streams[0], [each for each in events if isinstance(each, FrameShown)], events


def hit(keys=None, length_s=0.06):
    """Keys for one short outage, a second into the media."""
    setup_s = run_call(
        short({"call.duration_s": 0.1, "call.feedback": True} | (keys or {}), "conversation")
    ).setup_s
    step = {"at_s": setup_s + 1, "duration_s": length_s, "loss": 1}
    return (keys or {}) | {"channel.a_to_b.timeline": [step]}


def losses_db(frames):
    return np.array([frame.psnr_y_clean - frame.psnr_y for frame in frames])


def feedback_names(events):
    arrived = (
        each for each in events if isinstance(each, MessageArrived) and each.name == "miscellaneousCommand"
    )
    return {each.detail.rpartition(" ")[2] for each in arrived}


@pytest.mark.parametrize("codec", CODECS)
def test_a_retransmission_that_comes_late_still_undoes_all_the_damage(codec):
    stream, frames, events = talk(hit({"video.codec": codec, "h223.max_sdu": 100}))
    damaged = np.flatnonzero(losses_db(frames))
    assert 0 < len(damaged) == damaged[-1] - damaged[0] + 1 <= 4
    assert stream.video.late == 0
    assert stream.video.pictures == stream.sent.pictures
    assert stream.video.macroblocks_mended_late > 0
    assert any(frame.healing is not None and Healing.MENDED_LATE in frame.healing for frame in frames)
    assert not feedback_names(events)


def test_a_retransmission_that_comes_in_time_is_never_seen():
    stream, frames, _ = talk(hit({"receiver.playout_ms": 1000}))
    assert stream.wire.retransmission.recovered > 0
    assert not losses_db(frames).any()
    assert stream.video.macroblocks_mended_late == 0


@pytest.mark.parametrize("seed", [1, 2, 3])
def test_held_sdus_do_not_move_the_deadline(seed):
    delays_ms = [frame.delay_ms for frame in talk({"channel.loss": 0.05, "seed": seed})[1]]
    assert min(delays_ms[1:]) >= 400


def test_what_retransmission_did_not_mend_is_reported():
    keys = hit()
    deaf = [step | {"duration_s": 0.3} for step in keys["channel.a_to_b.timeline"]]
    stream, _, events = talk(keys | {"channel.b_to_a.timeline": deaf})
    assert stream.wire.retransmission.abandoned > 0
    assert feedback_names(events) == {"videoBadMBs"}
    assert stream.video.late == 0


@pytest.mark.parametrize("codec", CODECS)
def test_tracking_heals_the_picture_without_an_intra_picture(codec):
    keys = hit(AL2 | {"video.codec": codec})
    stream, frames, events = talk(keys)
    unhelped = losses_db(talk(keys | {"call.feedback": False})[1])[-FRAMES // 2 :].mean()
    assert feedback_names(events) == {"videoBadMBs"}
    assert stream.sent.intra_pictures == 1
    assert stream.video.macroblocks_refreshed > 0
    assert losses_db(frames)[-FRAMES // 2 :].mean() < unhelped / 2


@pytest.mark.parametrize(
    ("keys", "names"),
    [
        ({"video.encoder": "ffmpeg"}, {"videoFastUpdateGOB", "videoFastUpdatePicture"}),
        ({"video.encoder": "ffmpeg", "video.codec": "mpeg4"}, {"videoFastUpdatePicture"}),
        ({"call.recovery": "picture"}, {"videoFastUpdatePicture"}),
    ],
)
def test_a_peer_that_has_not_offered_tracking_gets_fast_updates(keys, names):
    stream, _, events = talk(hit(AL2 | keys))
    assert feedback_names(events)
    assert feedback_names(events) <= names
    assert stream.sent.intra_pictures == 2


def test_tracking_needs_no_intra_picture_however_often_headers_are_wrecked():
    step = {"at_s": 2, "radio_fer": 0.25, "radio_density": 0.15}
    stream = talk(AL2 | {"channel.a_to_b.timeline": [step], "call.duration_s": 12})[0]
    assert stream.video.headers_rebuilt > 5
    assert stream.video.intra_requests == 0


def test_the_recovery_can_be_switched_during_a_call():
    controls = Controls()
    controls.switch_recovery("picture")
    assert feedback_names(talk(hit(AL2), controls=controls)[2]) == {"videoFastUpdatePicture"}
    with pytest.raises(ValueError, match="tracking"):
        controls.switch_recovery("hope")


def test_tshark_dissects_the_reports_and_the_capability(tmp_path, tshark):
    stream = talk(hit(AL2), out=tmp_path, keep=True)[0]
    fields = [
        "h245.videoBadMBsCap",
        "h245.firstMB",
        "h245.numberOfMBs",
        "h245.temporalReference",
        "_ws.malformed",
    ]
    command = [
        tshark,
        "-r",
        tmp_path / "call.pcap",
        "-Y",
        "h245",
        "-T",
        "fields",
        *(f"-e{each}" for each in fields),
    ]
    rows = [line.split("\t") for line in subprocess.check_output(command, text=True).splitlines()]
    assert any(row[0] in ("1", "True") for row in rows)
    assert not any(row[4] for row in rows)
    reports = [[int(cell.split(",")[0]) for cell in row[1:4]] for row in rows if row[1]]
    assert len(reports) >= stream.video.damage_reports > 0
    assert all(
        1 <= first <= first + count - 1 <= 99 and 20 <= reference <= 36 for first, count, reference in reports
    )
    assert "refreshed" in (tmp_path / "report.html").read_text()


@pytest.mark.parametrize(
    ("name", "kind", "expected"),
    [
        ("miscellaneousCommand", ("videoFastUpdateGOB", {"first": 2, "count": 3}), GobsWanted(range(2, 5))),
        (
            "miscellaneousCommand",
            ("videoFastUpdateMB", {"first": 5, "count": 2}),
            MacroblocksWanted(range(4, 6)),
        ),
        (
            "miscellaneousCommand",
            ("videoFastUpdateMB", {"firstGob": 3, "count": 2}),
            MacroblocksWanted(range(2), 3),
        ),
        ("miscellaneousCommand", ("lostPicture", [("pictureNumber", 7)]), BadMacroblocks(7, range(9216))),
        ("miscellaneousCommand", ("lostPicture", [("longTermPictureIndex", 0)]), PictureWanted()),
        (
            "miscellaneousIndication",
            ("videoNotDecodedMBs", {"first": 1, "count": 11, "temporalReference": 9}),
            BadMacroblocks(9, range(11), 256),
        ),
    ],
)
def test_every_kind_of_feedback_is_read(name, kind, expected):
    (message,) = messages.decode(messages.encode(name, {"channel": 2, "type": kind}).octets)
    assert read_feedback(message) == [expected]


class Recorder:
    config = b""
    bearable_freeze_s = 0.0

    def __init__(self):
        self.calls = []

    def encode(self, pixels, *, intra=False, queued_bits=0):
        return []

    def flush(self):
        return []

    def report_damage(self, index, macroblocks):
        self.calls.append((index, macroblocks))

    def resize_segments(self, octets, bitrate):
        self.calls.append(octets)

    def refresh(self, macroblocks):
        self.calls.append(macroblocks)


@pytest.mark.parametrize(
    ("feedback", "round_trip_s", "calls"),
    [
        (GobsWanted(range(7, 12)), 0, [range(77, 99)]),
        (MacroblocksWanted(range(2, 5), gob=1), 0, [range(13, 16)]),
        (BadMacroblocks(10, range(3, 6)), 0.2, [(25, range(3, 6))]),
        (BadMacroblocks(10, range(3, 6)), 0.8, [(10, range(3, 6))]),
        (BadMacroblocks(10, range(9216)), 0.2, [(25, None)]),
        (BadMacroblocks(500, range(3, 6)), 0.2, [range(3, 6)]),
        (BadMacroblocks(500, range(9216)), 0.2, []),
    ],
)
def test_feedback_reaches_the_encoder_for_the_right_picture(feedback, round_trip_s, calls):
    """The references wrap every second, as MPEG-4's do."""
    recorder = Recorder()
    steered = SteeredEncoder(recorder, EncoderSettings())
    for index in range(30):
        steered.encode(None, Steering())
        steered.note_sent([replace(PictureDecoded(None, index / 15, 0, 0, False), reference=index % 15)])
    steered.encode(None, Steering([feedback], round_trip_s=round_trip_s))
    assert recorder.calls == calls


@pytest.mark.parametrize("codec", CODECS)
@pytest.mark.parametrize("asks_for_pictures", [False, True])
def test_a_flood_of_forged_feedback_does_not_starve_the_video(codec, asks_for_pictures, monkeypatch):
    random, feed = Random(1), Sender.feed

    def forging(sender, endpoint, now_s):
        for _ in range(30):
            run = range(first := random.randrange(120), first + random.randrange(1, 9216))
            sender.take_feedback(
                random.choice([BadMacroblocks(random.randrange(60), run), MacroblocksWanted(run)])
            )
        if asks_for_pictures:
            sender.take_feedback(PictureWanted())
        feed(sender, endpoint, now_s)

    all_intra = talk({"video.codec": codec, "video.keyframe_interval_s": 0.01})[0]
    monkeypatch.setattr(Sender, "feed", forging)
    stream = talk({"video.codec": codec})[0]
    assert stream.video.pictures - stream.video.late >= 0.9 * stream.video.frames
    assert stream.video.psnr_y > all_intra.video.psnr_y
    assert stream.sent.intra_pictures <= 6


def test_running_totals_never_fall_when_the_receiver_goes_back(tmp_path):
    events = []
    scenario = load_scenario("wcdma-edge").with_keys({"call.duration_s": 4})
    run_call(scenario, out=tmp_path / "call", keep=True, listener=events.append)
    streams = [event.streams[0] for event in events if isinstance(event, Progressed)]
    assert streams[-1].video.macroblocks_mended_late
    for count in map(attrgetter, ("sdus.received", "sdus.crc_failed", "video.pictures")):
        assert list(map(count, streams)) == sorted(map(count, streams))
    run_replay(tmp_path / "call" / "call.pcap", "conversation", out=tmp_path / "replay")
    assert (tmp_path / "replay" / "report.html").is_file()
