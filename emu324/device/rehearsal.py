"""Does a call's first-time work beforehand, when it would otherwise hold up every call in the process."""

from contextlib import ExitStack, closing
from itertools import islice

from channel.blocks import BLOCK_S, DIRECTIONS
from channel.line import Channel, Line
from channel.models.settings import ChannelSettings
from emu324.call.cache import MediaCache
from emu324.call.options import RunOptions
from emu324.call.sender import Sender
from emu324.call.soundtrack import audio_track
from emu324.device.impairing import Impairment
from emu324.device.roles import Role, open_terminal
from emu324.device.witness import Witness
from scenarios import Scenario

REHEARSED_BLOCKS = 100
CANNED_S = 120.0
"""So much of a light call's media is encoded here. The rest is, by the first call that comes to it."""
_ROUGH_LINE = ChannelSettings(ber=5e-4, loss=0.02)
"""So that the receiver loads what it needs for damage."""


def rehearse(scenario: Scenario, role: Role, cache: MediaCache) -> None:
    """Raises what the call would, if its input is bad."""
    bitrate = scenario.bearer.bitrate
    if role.impair:
        Impairment(scenario, DIRECTIONS[0])
    if role.light:
        _encode_beforehand(scenario, cache)
    with ExitStack() as resources:
        options = RunOptions(cache=cache)
        a, b = (
            open_terminal(scenario, role, options, resources, answers=answers, source_started_s=lambda: None)
            for answers in (False, True)
        )
        a_to_b, b_to_a = (Line(Channel(_ROUGH_LINE, 1, name, bitrate=bitrate)) for name in DIRECTIONS)
        witness = Witness(DIRECTIONS[0], bitrate)
        for block in range(REHEARSED_BLOCKS):
            now_s = block * BLOCK_S
            at_b, at_a = a_to_b.carry(a.transmit(now_s), now_s), b_to_a.carry(b.transmit(now_s), now_s)
            witness.hear(at_a, at_b, now_s)
            a.receive(at_a, now_s)
            b.receive(at_b, now_s)
        b.finish(REHEARSED_BLOCKS * BLOCK_S, cut_short=False)


def _encode_beforehand(scenario: Scenario, cache: MediaCache) -> None:
    with closing(Sender(scenario, cache, outside=True, canned=True)) as sender:
        for _ in islice(sender.video.units, round(CANNED_S * sender.video.fps)):
            pass
    if (sound := audio_track(scenario, cache)) is not None:
        with closing(sound):
            for _ in islice(sound, round(CANNED_S / sound.first[0].frame_s)):
                pass
