"""The calls that `best` is fitted on: what reached the receiver, and the truth beside it."""

from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass
from fractions import Fraction
from itertools import chain, cycle, islice
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any
from unittest.mock import patch

import numpy as np

from codec.encoder import Pixels
from codec.media.source import open_source
from codec.media.writers import Y4mWriter
from codec.pixels import planes
from emu324 import MediaCache, Scenario, load_scenario, run_call
from emu324.events import FrameShown
from h223.channels import LogicalChannel
from h223.endpoint import Endpoint
from h223.events import ChannelOpened
from h223.sdu import SduReceived

FPS = 15
FRAMES = 75
CUT_EVERY = 26
"""Frames of each clip in a folder, which are joined so that the material has scene cuts."""
FIRST_SEED = 1000
"""Far from the seeds that figures are reported on."""
LUCKY_CRC = 1 / 48
"""Damaged SDUs that are said to pass their CRC. By chance too few do to learn from."""

_FFMPEG, _OWN = {"video.encoder": "ffmpeg"}, {"video.encoder": "own"}
USUAL_STREAMS = ({"video.codec": "h263", **_FFMPEG}, {"video.codec": "mpeg4", **_FFMPEG})
OTHER_STREAMS: tuple[dict[str, Any], ...] = (
    {"video.codec": "h263", **_OWN},
    {"video.codec": "h264"},
    {"video.codec": "mpeg4", **_OWN},
    {"video.codec": "avs"},
    {"video.codec": "h263", **_OWN},
    {"video.codec": "h263", "video.pbdbs": "bits"},
    {"video.codec": "mpeg4", **_OWN},
    {"video.codec": "h264"},
    {"video.codec": "mpeg4", "video.data_partitioning": True, **_FFMPEG},
)
"""Each source is sent as both of the usual streams, and as the next of these."""
_DENSITIES = np.geomspace(8e-4, 0.2, 9).round(4).tolist()
CHANNELS: tuple[dict[str, Any], ...] = (
    {"ber": 6e-4},
    {"ber": 1e-3, "radio_bler": 0.01, "radio_bler_burst": 2, "loss": 0.01, "loss_burst": 3},
    {"ber": 4e-3, "ber_burst": 48},
    {"radio_fer": 0.12, "radio_cluster": 2, "radio_cluster_gap": 5, "radio_density": _DENSITIES[4:]},
    {"radio_fer": 0.08, "radio_cluster": 1.8, "radio_cluster_gap": 3, "radio_density": _DENSITIES},
    {"loss": 0.08, "loss_burst": 2.5},
)


@dataclass(frozen=True, slots=True)
class GroundTruth:
    source: list[Pixels]
    error_free: list[Pixels]
    payloads: set[bytes]


@dataclass(frozen=True, slots=True)
class Recording:
    channel: LogicalChannel
    sdus: list[tuple[float, SduReceived]]
    truth: GroundTruth


def record_calls(clips: Sequence[Path]) -> Iterator[Recording]:
    """Every source is used as it is, and again in other colours as seen by a hand-held camera."""
    others, seeds = cycle(OTHER_STREAMS), iter(range(FIRST_SEED, 1 << 30))
    with TemporaryDirectory() as folder:
        for number, frames in enumerate(_sources(clips)):
            path, cache = Path(folder, f"{number}.y4m"), MediaCache()
            with Y4mWriter(path, Fraction(FPS)) as writer:
                for pixels in frames:
                    writer.write(pixels)
            keys = {"video.source": path, "call.duration_s": FRAMES / FPS, "call.one_way": True}
            keys |= {"call.feedback": False, "audio.codec": ("g723", "amr")[number // 2 % 2]}
            for stream in (*USUAL_STREAMS, next(others)):
                scenario = load_scenario("clean").with_keys({**keys, **stream, "receiver.method": "none"})
                truth = _truth(scenario, cache)
                for channel in CHANNELS:
                    damage = {f"channel.{key}": value for key, value in channel.items()}
                    yield from _record(scenario.with_keys({**damage, "seed": next(seeds)}), cache, truth)
            path.unlink()


def _sources(clips: Sequence[Path]) -> Iterator[Iterable[Pixels]]:
    yield _read([None], 176, 144)
    random = np.random.default_rng(0)
    for clip in clips:
        files = sorted(clip.glob("*.m[kp]*")) if clip.is_dir() else [clip]
        for start in range(0, len(files), 4):
            yield _read(files[start : start + 4], 176, 144)
            yield _recoloured(_shaken(_read(files[start : start + 4], 528, 432), random), random)


def _read(files: Sequence[Path | None], width: int, height: int) -> Iterator[Pixels]:
    def some(file: Path | None) -> Iterator[Pixels]:
        with open_source(file and str(file), width, height) as source:
            yield from islice(source, FRAMES if len(files) == 1 else CUT_EVERY)

    return islice(chain.from_iterable(map(some, cycle(files))), FRAMES)


def _shaken(frames: Iterable[Pixels], random: np.random.Generator) -> Iterator[Pixels]:
    place, speed, unrest = np.zeros(2), np.zeros(2), random.uniform(0.3, 2.5)
    for pixels in frames:
        speed = 0.85 * speed - 0.02 * place + random.normal(0, unrest, 2)
        place = np.clip(place + speed, -70, 70)
        cropped = []
        for plane, shift in zip(planes(pixels), (0, 1, 1), strict=True):
            top, left = (place + np.array([72, 88])).astype(int) >> shift
            window = plane[top : top + (288 >> shift), left : left + (352 >> shift)].astype(np.uint16)
            rows = window[::2] + window[1::2]
            cropped.append((rows[:, ::2] + rows[:, 1::2] + 2 >> 2).ravel())
        yield np.concatenate(cropped).astype(np.uint8).reshape(216, 176)


def _recoloured(frames: Iterable[Pixels], random: np.random.Generator) -> Iterator[Pixels]:
    """So that no hue, and no strong colour, is learnt to be false in itself."""
    turn = random.uniform(0.9, 1.8) * np.exp(2j * np.pi * random.random())
    for pixels in frames:
        cb, cr = pixels[144:].reshape(2, -1) - 128.0
        colour = (cb + 1j * cr) * turn
        pixels[144:] = np.clip(np.array([colour.real, colour.imag]) + 128.5, 16, 240).reshape(72, 176)
        yield pixels


def _truth(scenario: Scenario, cache: MediaCache) -> GroundTruth:
    events: list[object] = []
    (clean,) = _record(scenario, cache, GroundTruth([], [], set()), events.append)
    frames = [event for event in events if isinstance(event, FrameShown)]
    source = [frame.source for frame in frames if frame.source is not None]
    return GroundTruth(source, [frame.pixels for frame in frames], {sdu.payload for _, sdu in clean.sdus})


def _record(
    scenario: Scenario, cache: MediaCache, truth: GroundTruth, listener: Any = None
) -> Iterator[Recording]:
    """Nothing if the call was never set up."""
    channels: list[LogicalChannel] = []
    sdus: list[tuple[float, SduReceived]] = []
    random = np.random.default_rng(scenario.seed)

    def watched(receive: Any) -> Any:
        def watch(endpoint: Endpoint, arrival: Any, now_s: float) -> Any:
            events = receive(endpoint, arrival, now_s)
            for event in events:
                if isinstance(event, ChannelOpened) and not event.outgoing and event.channel.media == "video":
                    channels.append(event.channel)
                elif isinstance(event, SduReceived) and channels and event.channel == channels[0].number:
                    event.crc_ok |= not event.gaps and random.random() < LUCKY_CRC
                    sdus.append((now_s, event))
            return events

        return watch

    with (
        patch.object(Endpoint, "receive", watched(Endpoint.receive)),
        patch.object(Endpoint, "receive_gap", watched(Endpoint.receive_gap)),
    ):
        run_call(scenario, cache=cache, listener=listener)
    if sdus:
        yield Recording(channels[0], sdus, truth)
