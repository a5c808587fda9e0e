"""Each check passes against our own terminal, and does not against one that lacks just that."""

import math
from copy import deepcopy
from dataclasses import replace

import pytest
from support.probing import Device

from codec.limits.video import SIZES
from emu324.probe.checks import choose_checks
from h223.detection import STUFFING, LevelDetector
from scenarios import Scenario


def dropping(target):
    return Device({"faults": [{"action": "drop", "target": target, "count": 10**6}]})


def changing(path, change):
    """`change` gets the attribute at that path of each terminal, and gives its replacement."""

    def spoil(terminal):
        *owners, name = path.split(".")
        for owner in owners:
            terminal = getattr(terminal, owner)
        setattr(terminal, name, change(getattr(terminal, name)))

    return Device(spoil=spoil)


def ignoring(path):
    return changing(path, lambda _: lambda *_: None)


def declaring(edit):
    def send_edited(send):
        def edited(name, body):
            if name == "terminalCapabilitySet":
                edit(body := deepcopy(body))
            send(name, body)

        return edited

    return changing("endpoint._session._send", send_edited)


def without_size(name):
    def edit(body):
        for entry in body["table"]:
            if entry["capability"][1][0] == "h263":
                entry["capability"][1][1].pop(name, None)

    return declaring(edit)


def overlooking(**fields):
    def change(fit):
        return lambda codec, limits: fit(codec, [replace(each, **fields) for each in limits])

    return changing("endpoint._channels._fit", change)


def with_levels(*levels):
    return changing("endpoint._detector", lambda _: LevelDetector(levels, stuffing_suffices=True))


def deaf_once(condition):
    def each_block(bearer):
        bearer.is_deaf |= bool(condition(bearer))

    return Device(each_block=each_block)


def hanging_up_when(condition):
    return Device(
        each_block=lambda bearer: condition(bearer) and bearer.terminal.endpoint.hang_up(bearer.now_s)
    )


def never_being(role):
    return hanging_up_when(lambda bearer: bearer.terminal.endpoint._session._roles.role == role)


def take_repeats_for_new(terminal):
    receiver = terminal.endpoint._link._receiver
    receiver.take_command = lambda frame: [receiver._join(frame.segment)]


def stay_closed(bearer):
    if bearer.terminal.setup_s is not None:
        bearer.terminal.endpoint._channels._unwanted.add("video")


def refuse_al3(object_to):
    return lambda channel, *rest: (
        "dataTypeALCombinationNotSupported" if channel.layer.number == 3 else object_to(channel, *rest)
    )


LACKING = {
    "call": (dropping("picture"), "failed", "sent nothing on it"),
    "master": (never_being("master"), "unsupported", "ended the session"),
    "slave": (never_being("slave"), "unsupported", "ended the session"),
    "level-0": (with_levels(1, 2), "unsupported", "stayed at level 2"),
    "level-1": (with_levels(0, 2), "failed", "declares level 1"),
    "level-2": (Device({"h223.level": 1}), "unsupported", "down to level 1"),
    "optional-header": (
        deaf_once(lambda bearer: STUFFING[2][1] in bearer.heard),
        "unsupported",
        "did not take",
    ),
    "srp": (
        changing("endpoint._link._response", lambda _: lambda command: bytes([0xF7, command.sequence])),
        "unsupported",
        "only with NSRP",
    ),
    "nsrp": (Device({"h223.srp": "srp"}), "unsupported", "only with SRP"),
    "wnsrp": (Device(), "unsupported", "only with NSRP"),
    "al2": (declaring(lambda body: body["multiplex"][1]["video"].update(al2=False)), "unsupported", "AL2"),
    "al3": (changing("endpoint._channels._objection", refuse_al3), "unsupported", "ALCombination"),
    **{
        codec: (Device({"h245.refuse": codec}), "unsupported", f"does not declare {codec}")
        for codec in ("h263", "mpeg4", "h264", "amr", "g723")
    },
    **{size: (without_size(size), "unsupported", "only as") for size in SIZES},
    "round-trip": (dropping("roundTripDelayResponse"), "failed", "had not answered"),
    "fast-update": (ignoring("sender.take_feedback"), "failed", "one in 2.0 s"),
    "flow-control": (ignoring("endpoint._outgoing.flow.restrict"), "failed", "told 16 kbit/s"),
    "close": (ignoring("endpoint._channels._close"), "failed", "agreed to close"),
    "reopen": (Device(each_block=stay_closed), "unsupported", "did not open another"),
    "reopen-ours": (dropping("closeLogicalChannelAck"), "failed", "had not answered"),
    "limit-bit-rate": (overlooking(bitrate=math.inf), "failed", "20 kbit/s"),
    "limit-frame-rate": (overlooking(intervals={SIZES["qcif"]: 1}), "failed", "5 pictures"),
    "limit-sdu": (changing("endpoint._channels._max_sdu", lambda _: lambda _: 100), "failed", "had 100"),
    "limit-size": (overlooking(intervals={SIZES["qcif"]: 1}), "failed", "176x144"),
    "lost-command": (Device({"call.setup_timeout_s": 0.4}), "failed", "during set-up"),
    "lost-response": (
        changing(
            "endpoint._link._transmit", lambda send: lambda command, at: command.sends or send(command, at)
        ),
        "failed",
        "set-up failed",
    ),
    "repeated-command": (Device(spoil=take_repeats_for_new), "failed", "times"),
    "lost-first-picture": (Device({"call.feedback": False}), "unsupported", "asked for no repair"),
    "outage": (hanging_up_when(lambda bearer: set(bearer.heard) == {0xFF}), "failed", "hung up"),
    "error-rate": (
        deaf_once(lambda bearer: bearer.terminal.endpoint._counts.mux.headers_corrected),
        "failed",
        "set-up failed",
    ),
}
QUICK = ("level-1", "h263", "fast-update", "close", "repeated-command")


def test_every_bundled_check_has_a_device_that_lacks_it():
    assert set(LACKING) == {check.name for check in choose_checks((), (), Scenario())}


@pytest.mark.lab
def test_our_own_terminal_passes_everything_in_time_though_it_rests_between_calls(amr_library):
    summary = Device({"h223.srp": "wnsrp"}, rest_s=0.5, is_thrifty=False).probe()
    assert [(row.name, row.text) for row in summary.checks if row.result != "passed"] == []
    assert summary.wall_s < 170


@pytest.mark.parametrize(
    "name", [name if name in QUICK else pytest.param(name, marks=pytest.mark.lab) for name in LACKING]
)
def test_a_device_that_lacks_it_does_not_pass(name):
    device, result, words = LACKING[name]
    (row,) = device.probe(name).checks
    assert (row.result, words in row.text) == (result, True), row.text


@pytest.mark.lab
@pytest.mark.parametrize("interval_s", [0, 0.07, 0.5, 1, 1.1, 3.3])
def test_periodic_key_pictures_never_pass_for_obedience(interval_s):
    device = replace(ignoring("sender.take_feedback"), keys={"video.keyframe_interval_s": interval_s})
    assert device.probe("fast-update").checks[0].result in ("failed", "skipped")


def test_a_role_that_it_will_not_take_spoils_no_other_row():
    rows = never_being("slave").probe("h263").checks
    assert [(row.result, row.text[:10]) for row in rows] == [("passed", "as master:")]


def test_saying_that_a_command_is_not_supported_is_declining():
    def change(take):
        return lambda name, *rest: "unknownFunction" if name == "requestChannelClose" else take(name, *rest)

    (row,) = changing("endpoint._session._take_request", change).probe("close").checks
    assert (row.result, row.text) == ("unsupported", "it answered functionNotSupported")
