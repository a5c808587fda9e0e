from pathlib import Path

import pytest

import emu324
from emu324.packets import H245, Al2, Al3, Srp
from emu324.plugins.loading import load_plugins

EXAMPLE = Path(__file__).parents[2] / "examples" / "lose_the_tenth.py"
CACHE = emu324.MediaCache()
SHORT = emu324.load_scenario().with_keys(
    {"call.duration_s": 0.8, "call.one_way": True, "call.feedback": False}
)


@pytest.fixture(autouse=True)
def forget_afterwards():
    yield
    emu324.stop_tampering()


def call(**keys):
    return emu324.run_call(SHORT.with_keys(keys), cache=CACHE)


def is_tenth(sdu):
    return sdu.channel.media == "video" and sdu.sequence == 10


def test_a_plugin_that_changes_nothing_sees_everything_once():
    seen, clean = [], call().streams[0]
    emu324.tamper(lambda sdu: seen.append(sdu.copy()) or sdu)
    summary = call()
    assert (summary.faults, summary.streams[0].wire, summary.streams[0].sdus) == ([], clean.wire, clean.sdus)
    from_a = [each for each in seen if each.stream == "a-to-b"]
    assert sum(Al2 in each for each in from_a) == clean.sent.sdus + clean.sent.audio_frames
    assert sum(H245 in each for each in from_a) == clean.wire.h245.received
    assert any(Srp in each for each in from_a) and from_a[-1].time > from_a[0].time


@pytest.mark.parametrize(
    ("change", "more", "failed"),
    [
        (lambda sdu: None, -1, 0),
        (lambda sdu: [sdu, sdu], 1, 0),
        (lambda sdu: sdu / b"\0", 0, 0),
        (lambda sdu: setattr(sdu, "crc", sdu.crc ^ 1) or sdu, 0, 1),
        (lambda sdu: bytes(sdu)[:-1], 0, 1),
    ],
)
def test_what_it_returns_is_sent_and_a_crc_left_alone_follows(change, more, failed):
    emu324.tamper(lambda sdu: change(sdu) if is_tenth(sdu) else sdu)
    summary = call()
    stream = summary.streams[0]
    arrived = stream.wire.channels[2]
    assert (arrived.sdus - stream.sent.sdus, arrived.crc_failed) == (more, failed)
    assert [(each.action, each.target, each.nth) for each in summary.faults] == [("tamper", "video-sdu", 11)]


def test_it_sees_al3s_requests_and_answers():
    kinds = []

    @emu324.tamper
    def lose_the_first_copy(sdu):
        if Al3 in sdu and sdu.sequence == 10:
            kinds.append((sdu.stream, sdu.kind))
            return sdu if kinds[1:] else None
        return sdu

    assert call(**{"h223.adaptation": "al3"}).streams[0].wire.retransmission.recovered == 1
    assert kinds == [("a-to-b", 1), ("b-to-a", 0), ("a-to-b", 1)]


@pytest.mark.parametrize(
    ("body", "complaint"),
    [
        ("return sdu[Al2]", "line 5: the plugin wrong failed on .* IndexError"),
        ("return True", "line 3: .* returned bool"),
        ("return b''", "line 3: .* returned 0 octets"),
        ("sdu.body = 5; return sdu", "line 3: the plugin wrong failed"),
    ],
)
def test_a_mistake_is_the_plugins(tmp_path, body, complaint):
    source = f"import emu324\nfrom emu324.packets import Al2\n@emu324.tamper\ndef wrong(sdu):\n    {body}\n"
    (tmp_path / "plugin.py").write_text(source)
    load_plugins([tmp_path / "plugin.py"])
    with pytest.raises(emu324.StageError, match=f"plugin.py, {complaint}"):
        call()


def test_the_example_tampers_and_the_command_repeats_it():
    load_plugins([EXAMPLE])
    summary = call()
    assert (summary.streams[0].sdus.missing, summary.streams[0].audio.indicated_skew_ms) == (1, 400)
    assert f"--plugin {EXAMPLE}" in summary.command


@pytest.mark.lab
def test_a_soaks_workers_tamper_afresh_in_each_call():
    spoilt = []

    @emu324.tamper
    def spoil_three(sdu):
        if sdu.channel.media == "video" and sdu.sequence > 5 and len(spoilt) < 3:
            spoilt.append(sdu.sequence)
            sdu.crc ^= 1
        return sdu

    soak = emu324.run_soak(SHORT, calls=2, jobs=1)
    assert [row["crc_failed"] for row in soak] == [3, 3]
