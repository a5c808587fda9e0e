"""Does a call's first-time work beforehand, when it would otherwise hold up every call in the process."""

from collections import deque
from contextlib import ExitStack, closing
from itertools import islice

from channel.blocks import BLOCK_S, DIRECTIONS
from channel.line import Channel, Line
from channel.models.settings import ChannelSettings
from codec.media.source import is_camera
from emu324.call.cache import MediaCache
from emu324.call.options import RunOptions
from emu324.call.sender import Sender
from emu324.call.soundtrack import audio_track
from emu324.call.video_track import source_pixels
from emu324.device.impairing import Impairment
from emu324.device.roles import Role, open_terminal
from emu324.device.witness import Witness
from scenarios import Scenario
from scenarios.tampers import without_tampering

REHEARSED_BLOCKS = 100
PREPARED_S = 120.0
"""So much of the media is read here, and for a light call encoded. The first call does the rest."""
_ROUGH_LINE = ChannelSettings(ber=5e-4, loss=0.02)
"""So that the receiver loads what it needs for damage."""


def rehearse(scenario: Scenario, role: Role, cache: MediaCache) -> None:
    """Raises what the call would, if its input is bad."""
    bitrate = scenario.bearer.bitrate
    if role.impair:
        Impairment(scenario, DIRECTIONS[0])
    if not (role.echo or is_camera(scenario.video.source)):
        _fill_cache(scenario, role, cache)
    with ExitStack() as resources, without_tampering():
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


def _fill_cache(scenario: Scenario, role: Role, cache: MediaCache) -> None:
    """Drawing one frame of the built-in scene can take as long as three blocks."""
    with closing(Sender(scenario, cache, outside=True, canned=role.light)) as sender:
        is_coded = role.light or scenario.video.passthrough
        with closing(sender.video.units if is_coded else source_pixels(scenario, cache)) as pictures:
            deque(islice(pictures, round(PREPARED_S * sender.video.fps)), maxlen=0)
    if (sound := audio_track(scenario, cache)) is not None:
        with closing(sound):
            deque(islice(sound, round(PREPARED_S / sound.first[0].frame_s)), maxlen=0)
