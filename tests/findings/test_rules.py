"""Each kind of finding, from a call that has the fault and from one that only comes near it."""

from random import Random

import pytest
from support.capturing import nonsense
from support.scripted import (
    AUDIO,
    CAPABILITIES_ACK,
    ENTRIES,
    ENTRIES_ACK,
    HANG_UP,
    ROLES,
    VIDEO,
    End,
    agree,
    capability_set,
    decision,
    ends,
    fast_update,
    granted,
    open_channel,
    refused,
    set_up,
)
from support.wire_calls import flip_bits

from channel.blocks import Gap
from channel.traces.flows import CapturedBlock, MissedGap
from channel.traces.survey import UnreadablePeer
from emu324.findings.call import CallCheck
from emu324.findings.rules.verdicts import Circumstances, lasting, percentage
from emu324.stored.finding import KINDS
from h223.headers import FLAG, golay_header

A, B = "a-to-b", "b-to-a"


def findings(*sending, duration_s=4, spoil=None, carry=None, start_s=0, **circumstances):
    """`spoil` changes A's octets, and `carry` its blocks. Packets alternate, A's first."""
    lines = [end.bearer(duration_s) for end in sending]
    lines[0] = (spoil or bytes)(lines[0])
    check = CallCheck((A, B)[: len(lines)], bitrate=64_000)
    for number in range(50 * start_s, round(50 * duration_s)):
        for direction, line in enumerate(lines):
            time_s, packet = (number + 1) / 50, 2 * number + direction + 1
            block = CapturedBlock(number, line[160 * number : 160 * number + 160], time_s, packet, time_s)
            check.sides[direction].receive(carry(block) if carry and not direction else block, time_s)
    check.flush(duration_s)
    return check.findings(Circumstances(**circumstances))


def talking(until_s=4, from_s=0.5, video=None, **options):
    """A healthy call, but for `video`: how A's differs. False sends none."""
    a, b = set_up(**options)
    for end in (a, b):
        end.speak(from_s, until_s)
    b.show(from_s, until_s)
    if video is not False:
        a.show(**{"start_s": from_s, "end_s": until_s} | (video or {}))
    return a, b


def after(script, **options):
    """A healthy call in which something more is said."""
    duration_s = options.pop("duration_s", 4)
    a, b = talking(duration_s)
    script(a, b)
    return findings(a, b, duration_s=duration_s, **options)


def slow_setup(fault):
    return findings(*talking(7, 5.8, step_s=1.4 if fault else 1.1), duration_s=7)


def setup_stalled(fault):
    a, b = ends()
    a.say(0.1, capability_set(), ROLES)
    b.say(0.1, capability_set(), ROLES)
    a.say(0.2, CAPABILITIES_ACK, decision("slave"))
    b.say(0.2, CAPABILITIES_ACK)
    return findings(a, b, duration_s=4 if fault else 1)


def unanswered_command(fault):
    def script(a, b):
        # The capture misses an answer; that A moves on shows that there was one.
        a.say(1, fast_update(("videoFreezePicture", None)), answered_after_s=None, repeats=[1, 2.1])
        if not fault:
            a.say(3.5, ("userInput", ("alphanumeric", b"5")))

    return after(script)


def unanswered_request(fault):
    def script(a, b):
        a.say(1, ("roundTripDelayRequest", {"sequenceNumber": 1}))
        if not fault:
            b.say(5, ("roundTripDelayResponse", {"sequenceNumber": 1}))

    return after(script, duration_s=7)


def repeated_command(fault):
    key = "userInput", ("alphanumeric", b"5")
    return after(lambda a, b: a.say(1, key, answered_after_s=2.5 if fault else 0.3, repeats=[0.1, 0.2]))


def deaf_to_answers(fault):
    return after(
        lambda a, b: a.say(1, ("userInput", ("alphanumeric", b"5")), repeats=[0.2, 2.5 if fault else 0.4])
    )


def refusal(cause):
    def script(fault):
        a, b = ends()
        agree(a, b)
        a.say(0.3, ENTRIES, open_channel(VIDEO))
        b.say(0.4, ENTRIES_ACK, refused(VIDEO, cause) if fault else granted(VIDEO))
        return findings(a, b, duration_s=1)

    return script


def role_conflict(fault):
    return after(lambda a, b: a.say(1, decision("master" if fault else "slave")))


def level_conflict(fault):
    return findings(End(level=2), End(level=1 if fault else 2))


def no_common_codec(fault):
    a, b = ends()
    agree(a, b, offer=capability_set(video=("mpeg4",) if fault else ("mpeg4", "h263")))
    return findings(a, b, duration_s=1)


def message_not_understood(fault):
    answer = ("functionNotSupported", {"cause": ("syntaxError", None)}) if fault else CAPABILITIES_ACK
    return after(lambda a, b: b.say(1, answer))


def unreadable_message(fault):
    return after(
        lambda a, b: a.frame(1, b"\xf9\x04\xff" + (b"\x03\xff\xff" if fault else b"\x6d\x40\x01\x35"))
    )


def early(*messages_in_turn):
    def script(fault):
        a, b = ends()
        agree(a, b)
        for at_s, message in zip((0.3, 1.0), messages_in_turn, strict=True):
            a.say(at_s, message)
        b.say(1.1, ENTRIES_ACK, granted(VIDEO))
        a.show(0.9 if fault else 1.2, 2)
        return findings(a, b, duration_s=2)

    return script


def never_opened(fault):
    """A recording that starts late lacks the same messages, and that is no fault."""
    a, b = talking(codecs=(("amr",), ("amr", "h263")), video={"padding": 40})
    return findings(a, b, start_s=0 if fault else 1)


def channel_without_media(fault):
    return findings(*talking(video=False), duration_s=4 if fault else 2)


def media_stopped(fault):
    a, b = talking(7, video={"end_s": 1.5})
    if not fault:
        a.say(1.6, ("closeLogicalChannel", {"channel": VIDEO, "source": ("user", None)}))
        b.say(1.7, ("closeLogicalChannelAck", {"channel": VIDEO}))
    return findings(a, b, duration_s=7)


def one_way(*codecs):
    def script(fault):
        a, b = set_up(codecs=(("amr", "h263"), codecs))
        for end, sent in ((a, ("amr", "h263")), (b, codecs)):
            if "amr" in sent:
                end.speak(0.5, 4)
            if "h263" in sent:
                end.show(0.5, 4)
        return findings(a, b) if fault else findings(a)

    return script


def limit(near, beyond, **declared):
    def script(fault):
        offer = capability_set(
            max_sdu=declared.get("max_sdu", 4096), edit=lambda h263: h263.update(declared.get("h263", {}))
        )
        return findings(*talking(offer=offer, video=beyond if fault else near))

    return script


def size_exceeded(fault):
    offer = capability_set(edit=lambda h263: h263.pop("cif" if fault else "sqcif"))
    return findings(*talking(offer=offer, video={"size": (352, 288)}))


def codec_not_offered(fault):
    return findings(*talking(offer=capability_set(audio=("g723",) if fault else ("g723", "amr"))))


def level_exceeded(fault):
    def lowest_level(h264):
        h264["collapsing"][1]["value"] = ("unsignedMin", 15 if fault else 71)

    offer = capability_set(video=("h264",), edit=lowest_level)
    codecs, video = (("amr", "h264"), ("amr", "h263")), {"codec": "h264", "size": (352, 288)}
    return findings(*talking(offer=offer, codecs=codecs, video=video))


def fast_update_ignored(fault):
    a, b = talking(5, video={"end_s": 2})
    b.say(1, fast_update())
    a.show(2, 5, key=not fault)
    return findings(a, b, duration_s=5)


def fast_update_storm(fault):
    report = fast_update() if fault else fast_update(("videoFastUpdateMB", {"first": 3, "count": 8}))
    return after(lambda a, b: [b.say(1 + n / 5, report) for n in range(10)])


def video(near, beyond, duration_s=4):
    return lambda fault: findings(
        *talking(duration_s, video=beyond if fault else near), duration_s=duration_s
    )


def indicated_skew(fault):
    skew = "h223SkewIndication", {"late": VIDEO, "early": AUDIO, "skew": 400 if fault else 100}
    return after(lambda a, b: a.say(1, skew))


def line(near=None, duration_s=4, **beyond):
    return lambda fault: findings(
        *talking(duration_s), duration_s=duration_s, **(beyond if fault else near or {})
    )


def delayed(delay_s):
    def carry(block):
        block.time_s += delay_s(block.sequence)
        return block

    return carry


def lossy(block):
    return Gap(block.sequence, 1, 160, block.time_s) if block.sequence % 50 == 45 else block


def missed(block):
    return MissedGap(block.sequence, 1, 160, block.time_s) if block.sequence % 50 == 45 else block


def drifting_together(fault):
    a, b = talking(10)
    return findings(*([a] if fault else [a, b]), duration_s=10, carry=delayed(lambda n: n * 2e-5))


def restarting(block):
    block.restarts = block.sequence == 70
    return block


def transcoded(octets):
    return octets.translate(bytes((value * 7 + 3) % 251 for value in range(256)))


def from_2_s(change):
    return lambda octets: octets[:16000] + change(octets[16000:])


def noisy(octets):
    return octets[:8000] + flip_bits(octets[8000:], 3e-4, Random(1))


def no_hang_up(fault):
    return after(lambda a, b: None if fault else a.say(3.9, HANG_UP), released=True)


def no_h223(fault):
    peer = UnreadablePeer("RTP G.711 A-law audio", False, 0.0, 2) if fault else None
    return findings(End(), unreadable_peer=peer)


def one_bit_late(octets):
    return (int.from_bytes(octets, "little") << 1).to_bytes(len(octets) + 1, "little")


FAULTS = [
    ("slow-setup", "warning", None, slow_setup),
    ("setup-stalled", "error", B, setup_stalled),
    ("unanswered-command", "error", B, unanswered_command),
    ("unanswered-command", "warning", B, unanswered_request),
    ("repeated-command", "warning", B, repeated_command),
    ("repeated-command", "warning", A, deaf_to_answers),
    ("request-rejected", "error", B, refusal("dataTypeNotSupported")),
    ("channel-conflict", "error", B, refusal("masterSlaveConflict")),
    ("role-conflict", "error", A, role_conflict),
    ("level-conflict", "error", A, level_conflict),
    ("no-common-codec", "warning", B, no_common_codec),
    ("message-not-understood", "warning", B, message_not_understood),
    ("unreadable-message", "warning", A, unreadable_message),
    ("media-before-channel", "warning", A, early(ENTRIES, open_channel(VIDEO))),
    ("media-before-channel", "warning", A, never_opened),
    ("media-before-entry", "warning", A, early(open_channel(VIDEO), ENTRIES)),
    ("channel-without-media", "warning", A, channel_without_media),
    ("media-stopped", "warning", A, media_stopped),
    ("one-way-audio", "warning", B, one_way("h263")),
    ("one-way-video", "warning", B, one_way("amr")),
    ("one-way-media", "note", B, one_way()),
    ("size-exceeded", "warning", A, size_exceeded),
    ("frame-rate-exceeded", "warning", A, limit({"fps": 10}, {"fps": 15}, h263={"qcif": 3})),
    ("bit-rate-exceeded", "warning", A, limit({"padding": 200}, {"padding": 400}, h263={"maxBitRate": 240})),
    ("sdu-size-exceeded", "warning", A, limit({}, {"padding": 100}, max_sdu=720)),
    ("codec-not-offered", "warning", A, codec_not_offered),
    ("level-exceeded", "warning", A, level_exceeded),
    ("fast-update-ignored", "warning", A, fast_update_ignored),
    ("fast-update-storm", "warning", B, fast_update_storm),
    ("no-key-picture", "warning", A, video({}, {"key": False})),
    (
        "temporal-reference-jump",
        "warning",
        A,
        video({"clock": lambda s: s + 7}, {"clock": lambda s: s + 3 * (s > 2)}),
    ),
    ("temporal-reference-jump", "warning", A, video({"fps": 0.5}, {"clock": lambda s: 0})),
    ("lip-sync", "warning", A, video({"clock": lambda s: 0.97 * s}, {"clock": lambda s: 0.6 * s}, 8)),
    ("lip-sync", "note", A, indicated_skew),
    ("bearer-loss", "warning", A, line({"spoil": noisy}, carry=lossy)),
    ("bit-errors", "warning", A, line({"carry": lossy}, spoil=noisy)),
    ("bearer-slip", "warning", A, line({"spoil": noisy}, spoil=from_2_s(lambda rest: rest[:20] + rest[21:]))),
    ("bearer-slip", "note", A, line({"carry": lossy}, spoil=from_2_s(lambda rest: b"\xff" * 160 + rest))),
    (
        "bearer-jitter",
        "warning",
        A,
        line({"carry": delayed(lambda n: n % 3 / 100)}, carry=delayed(lambda n: 0.15 - n % 9 * 0.018)),
    ),
    (
        "clock-drift",
        "warning",
        A,
        line({"carry": delayed(lambda n: 0.03 * (n > 250))}, 10, carry=delayed(lambda n: n * 2e-5)),
    ),
    ("rtp-restart", "note", A, line(carry=restarting)),
    ("transcoded-bearer", "error", A, line({"spoil": noisy}, spoil=from_2_s(transcoded))),
    (
        "misaligned-bearer",
        "error",
        A,
        line({"spoil": from_2_s(lambda rest: rest[1:])}, spoil=from_2_s(one_bit_late)),
    ),
    ("no-h223", "error", B, no_h223),
    ("no-hang-up", "warning", None, no_hang_up),
    ("no-hang-up", "warning", A, line(spoil=from_2_s(lambda rest: b"\xff" * len(rest)))),
    ("partial-capture", "note", A, line(start_s=1)),
    ("capture-loss", "note", A, line({"carry": lossy}, carry=missed)),
    ("capture-clock", "note", A, drifting_together),
]


@pytest.mark.parametrize(("kind", "severity", "stream", "call"), FAULTS, ids=[fault[0] for fault in FAULTS])
def test_a_fault_is_found_and_a_near_miss_is_not(kind, severity, stream, call):
    (found,) = (each for each in call(True) if each.kind == kind)
    assert (found.severity, found.stream) == (severity, stream or found.stream)
    assert abs(found.packet - 100 * found.at_s) < 20
    assert nonsense([found]) == []
    assert kind not in [each.kind for each in call(False)]


@pytest.mark.parametrize(
    ("phrase", "figures"),
    [
        (lasting, {-0.01: "0 ms", 0.0334: "33 ms", 0.9994: "999 ms", 0.9996: "1.0 s", 4000: "4,000.0 s"}),
        (percentage, {1e-6: "under 0.1%", 0.001: "0.1%", 0.9996: "over 99.9%", 1: "100.0%"}),
    ],
)
def test_figures_make_sense_at_the_ends_of_their_range(phrase, figures):
    assert {value: phrase(value) for value in figures} == figures


def test_every_kind_is_tested_here_or_in_replays():
    of_recordings = {
        "foreign-video",
        "relay",
        "bearer-pause",
        "call-held",
        *KINDS[: KINDS.index("no-media") + 1],
    }
    assert {fault[0] for fault in FAULTS} | of_recordings == set(KINDS)


@pytest.mark.parametrize("level", [0, 1, 2])
def test_a_healthy_call_has_no_finding(level):
    assert findings(*talking(level=level)) == []


@pytest.mark.parametrize(("directions", "start_s"), [(1, 0), (1, 2), (2, 2)])
def test_a_recording_of_part_of_a_healthy_call_gets_only_a_note(directions, start_s):
    found = findings(*talking(8, video={"padding": 40})[:directions], duration_s=8, start_s=start_s)
    assert [(each.kind, each.severity, each.fault_of) for each in found] == [
        ("partial-capture", "note", "capture")
    ]


def test_an_answer_that_precedes_the_repeat_of_a_missed_request_counts():
    def script(a, b):
        a.say(2, ("roundTripDelayRequest", {"sequenceNumber": 1}))
        b.say(1.1, ("roundTripDelayResponse", {"sequenceNumber": 1}))

    assert after(script, duration_s=8) == []


@pytest.mark.parametrize("bit", range(40))
def test_a_wrong_bit_around_a_pdu_of_one_octet_is_no_slip(bit):
    def spoil(octets):
        at = octets.index(FLAG + golay_header(VIDEO, 1)) + bit // 8
        return octets[:at] + bytes([octets[at] ^ 1 << bit % 8]) + octets[at + 1 :]

    a, b = set_up()
    a.send(0.6, VIDEO, bytes(200))
    assert findings(a, b, duration_s=1, spoil=spoil) == []


@pytest.mark.parametrize("at", range(5))
def test_an_octet_more_in_stuffing_is_a_slip(at):
    def spoil(octets):
        start = octets.index(2 * (FLAG + bytes(3)), 5000) + at
        return octets[:start] + b"\x55" + octets[start:]

    assert [each.kind for each in findings(*set_up(), duration_s=1, spoil=spoil)] == ["bearer-slip"]


def test_an_end_that_gives_up_at_once_is_not_kept_waiting():
    a, b = ends()
    a.say(0.1, capability_set(), ROLES)
    b.say(0.1, capability_set(), ROLES)
    a.say(0.2, HANG_UP)
    gave_up = A, "channel opening", "the peer does not take mpeg4"
    (found,) = findings(a, b, duration_s=1, held_s=1, setup_failed=True, gave_up=gave_up)
    assert (found.stream, found.kind) == (A, "setup-stalled")
    assert found.text.startswith("A gave up at channel opening, as the peer does not take mpeg4")


def test_a_command_that_the_recording_missed_is_no_fault():
    a, b = ends()
    agree(a, b)
    a.say(0.3, ENTRIES, open_channel(VIDEO))
    b.say(0.4, ENTRIES_ACK, granted(VIDEO), missed=True)
    b.say(0.6, ("userInput", ("alphanumeric", b"5")))
    a.show(0.5, 7)
    b.show(0.5, 7)
    assert findings(a, b, duration_s=7) == []


def test_repeats_fold_and_the_worst_leads():
    def script(a, b):
        a.say(0.8, ("h223SkewIndication", {"late": VIDEO, "early": AUDIO, "skew": 400}))
        for number in range(3):
            b.say(1 + number / 5, ("functionNotSupported", {"cause": ("syntaxError", None)}))
        a.say(2, decision("master"))

    found = after(script)
    assert [each.severity for each in found] == ["error", "warning", "note"]
    assert found[1].text.endswith("(2 more like it).")


def test_an_answer_heard_just_before_its_command_counts():
    key = "userInput", ("alphanumeric", b"5")
    assert (
        after(lambda a, b: a.say(1, key, answered_after_s=-0.04, repeats=[0.5, 1, 2.5]))[0].kind
        == "repeated-command"
    )
    assert after(lambda a, b: a.say(1, key, answered_after_s=-0.04), duration_s=7) == []


def test_numbers_that_wrap_are_not_the_start_of_a_call():
    a, b = talking(8, video={"padding": 40})
    a.sequence = 0
    a.say(3, ("userInput", ("alphanumeric", b"5")))
    assert [each.kind for each in findings(a, b, duration_s=8, start_s=2)] == ["partial-capture"]
