"""A monitor misses commands, and hears requests that are then refused."""

import pytest
from support.scripted import (
    AUDIO,
    ENTRIES,
    ENTRIES_ACK,
    HANG_UP,
    ROLES,
    VIDEO,
    agree,
    capability_set,
    ends,
    fast_update,
    granted,
    open_channel,
    refused,
    set_up,
)
from support.wire_calls import of_type, sdus_of

from h223.control import messages
from h223.control.srp import COMMAND, WNSRP_COMMAND
from h223.events import ChannelOpened, MessageReceived
from h223.monitor import Monitor


def overhear(a, b, duration_s=2):
    """A's events, and its monitor."""
    monitors, happened = (Monitor(), Monitor()), []
    monitors[0].opposite, monitors[1].opposite = monitors[::-1]
    lines = a.bearer(duration_s), b.bearer(duration_s)
    for start in range(0, len(lines[0]), 160):
        happened += monitors[0].receive(lines[0][start : start + 160], start / 8000)
        monitors[1].receive(lines[1][start : start + 160], start / 8000)
    return happened, monitors[0]


@pytest.mark.parametrize("command", [COMMAND, WNSRP_COMMAND])
@pytest.mark.parametrize("first", [0, 3, 254])
def test_messages_after_a_missed_command_show_at_once(command, first):
    a, b = ends(command=command)
    a.sequence = first
    for number, message in enumerate((capability_set(), ROLES, ENTRIES, fast_update(), HANG_UP)):
        a.say(
            0.1 + number / 10,
            message,
            missed=number == 1,
            repeats=[0.25 if command == WNSRP_COMMAND else 0.05],
        )
    heard = of_type(overhear(a, b)[0], MessageReceived)
    assert [round(each.time_s, 1) for each in heard] == [0.1, 0.3, 0.4, 0.5]
    assert heard[-1].name == "endSessionCommand"


def test_segments_that_come_out_of_order_are_joined():
    a, b = ends()
    octets = messages.encode(*capability_set()).octets
    a.say(0.1, ROLES)
    a.frame(0.2, bytes([WNSRP_COMMAND, 2, 0xFF]) + octets[31:])
    a.frame(0.3, bytes([WNSRP_COMMAND, 1, 0x00]) + octets[:31])
    assert [each.octets for each in of_type(overhear(a, b)[0], MessageReceived)][1:] == [octets]


def test_a_refused_channel_does_not_displace_the_granted_one():
    a, b = set_up()
    a.show(0.5, 1.5)
    a.say(0.7, open_channel(3, "mpeg4"))
    b.say(0.9, refused(3))
    happened, monitor = overhear(a, b)
    assert [each.channel.number for each in of_type(happened, ChannelOpened)] == [AUDIO, VIDEO]
    assert (len(sdus_of(happened, VIDEO)), monitor.refused) == (10, {3})


@pytest.mark.parametrize("answers_are_captured", [True, False])
def test_the_second_choice_is_followed_once_granted_or_used(answers_are_captured):
    a, b = ends()
    agree(a, b)
    a.say(0.3, ENTRIES, open_channel(3, "mpeg4"), open_channel(VIDEO))
    b.say(0.4, ENTRIES_ACK, refused(3), granted(VIDEO), missed=not answers_are_captured)
    a.show(0.5, 1.5)
    happened, monitor = overhear(a, b)
    assert of_type(happened, ChannelOpened)[-1].channel == monitor.channels[VIDEO]
    assert not monitor.channels[VIDEO].inferred
    assert (len(sdus_of(happened, VIDEO)), 3 in monitor.channels) == (10, not answers_are_captured)


def test_a_second_call_on_the_same_bearer_is_heard():
    line = set_up()[0].bearer(0.6)
    happened = Monitor().receive(line + b"\xff" * 999 + line, 0.0)
    assert [each.name for each in of_type(happened, MessageReceived)].count("terminalCapabilitySet") == 2
