"""The video that a terminal has to send, cut into SDUs, for the length of the call."""

import math
from collections.abc import Callable, Hashable
from contextlib import closing
from dataclasses import dataclass, replace
from functools import partial
from itertools import islice, pairwise
from pathlib import Path

from codec.catalogue import open_encoder
from codec.encoder import NO_LIMIT, EncoderSettings, Pixels
from codec.limits.video import VideoLimit
from codec.media.looping import Source
from codec.media.passthrough import open_passthrough
from codec.media.source import PICTURE_SIZES, open_source
from codec.packetiser import packetise
from emu324.call.budget import video_bitrate
from emu324.call.cache import MediaCache, Stream
from emu324.call.errorfree import (
    ErrorFreeDecoder,
    ErrorFreeScores,
    SourceFrames,
    as_own_source,
    error_free_pictures,
)
from emu324.call.soundtrack import AudioFormat, frames_within
from emu324.call.steering import SteeredEncoder, Steering
from scenarios import Scenario
from scenarios.schema import USUAL_SDU_OCTETS

_OBJECT_OVERHEAD = 2.5
"""The memory that SDUs take as Python objects, over their octets."""


@dataclass(frozen=True, slots=True)
class AccessUnit:
    """What goes to the multiplexer at one moment."""

    config: bytes
    """The sequence headers in force."""
    sdus: list[bytes]
    octets: int
    pictures: list[tuple[list[bytes], bool]]
    """The same SDUs by picture, each with whether it is intra."""
    source_frames: SourceFrames
    next_s: float
    """When the next is due, from the start of media; infinite after the last."""
    tracks_errors: bool = False
    """Its encoder would act on a report of bad macroblocks."""
    longest_resending_s: float = math.inf
    """Of the video that is worth sending again at a stretch, as of now."""


@dataclass(frozen=True, slots=True)
class VideoTrack:
    codec: str
    size: tuple[int, int]
    fps: float
    bitrate: int
    units: Source[AccessUnit]


def video_track(
    scenario: Scenario,
    audio: AudioFormat | None,
    cache: MediaCache,
    steering: Callable[[], Steering],
    *,
    outside: bool = False,
    live: bool = False,
    canned: bool = False,
    limit: VideoLimit | None = None,
    camera: Callable[[int, int], Stream[Pixels]] | None = None,
) -> VideoTrack:
    """`steering` is asked before each frame. The encoder's work is reused while it is steered alike.

    An `outside` peer may steer it whatever the scenario says. A `live` call has no time to catch up once it
    is steered its own way, so it reuses only what cannot be steered. `canned` video is for an outside peer,
    is never steered, and is encoded once for all calls. A `camera`, given the size, replaces the source.
    """
    video = scenario.video
    if video.passthrough:
        return _untouched(scenario, cache)
    codec = _codec(scenario)
    bitrate_at = partial(
        video_bitrate, scenario, *((audio.frame_octets, audio.frame_s) if audio else (0, 1.0))
    )
    bitrate = bitrate_at(scenario.largest_sdu)
    least_bitrate = bitrate_at(USUAL_SDU_OCTETS) if scenario.chooses_sdu_size else None
    settings = _encoder_settings(scenario, bitrate, limit)
    if canned:
        settings = replace(settings, tracking=False)
    frames_key, frame_count, octets = _frames_of(scenario)

    def encode(steer: Callable[[], Steering]) -> Stream[AccessUnit]:
        encoder = open_encoder(codec, settings)
        decoder, scores = error_free_pictures(codec, encoder), ErrorFreeScores()
        steered = SteeredEncoder(encoder, settings, bitrate_at if scenario.chooses_sdu_size else None)
        if camera is not None:
            frames = camera(settings.width, settings.height)
        else:
            frames = source_pixels(scenario, None if canned else cache)
        with closing(frames):
            for index, pixels in enumerate(islice(frames, frame_count)):
                time_s, last = index / video.fps, index == frame_count - 1
                coded = steered.encode(pixels, steer())
                coded += encoder.flush() if last else []
                decoded = decoder.decode(coded, time_s, last=last)
                steered.note_sent(decoded)
                source_frames = [] if outside else scores.add(time_s, pixels, decoded, last=last)
                next_s = math.inf if last else (index + 1) / video.fps
                tracks_errors = steered.tracks_errors and not canned
                pictures = [(steered.packetise(codec, picture), picture.intra) for picture in coded]
                resending_s = steered.longest_resending_s if tracks_errors else math.inf
                yield _unit(encoder.config, pictures, source_frames, next_s, tracks_errors, resending_s)

    if canned:
        coded_octets = round(scenario.call.duration_s * bitrate / 8 * _OBJECT_OVERHEAD)
        units = cache.stream(
            ("canned", frames_key, codec, settings, least_bitrate),
            coded_octets,
            lambda: encode(Steering),
        )
    elif not (outside or scenario.call.feedback or scenario.h223.video_layer.retransmits):
        units = cache.stream((frames_key, codec, settings), 2 * octets, lambda: encode(Steering))
    elif outside or live:
        units = encode(steering)
    else:
        units = cache.steered(
            ("steered", frames_key, codec, settings, least_bitrate), 2 * octets, encode, steering
        )
    return VideoTrack(codec, (settings.width, settings.height), video.fps, bitrate, Source(units))


def source_pixels(scenario: Scenario, cache: MediaCache | None) -> Stream[Pixels]:
    """The frames that a call encodes."""
    video, (key, frame_count, octets) = scenario.video, _frames_of(scenario)

    def read() -> Stream[Pixels]:
        with open_source(video.source, *PICTURE_SIZES[video.size], video.frame_rate) as source:
            yield from islice(source, frame_count)

    return read() if cache is None else cache.stream(key, octets, read)


def _frames_of(scenario: Scenario) -> tuple[Hashable, int, int]:
    """Their key in the cache, their number and their octets."""
    video, (width, height) = scenario.video, PICTURE_SIZES[scenario.video.size]
    count = frames_within(scenario.call.duration_s * video.fps)
    return ("frames", video.source, video.size, video.fps, count), count, count * width * height * 3 // 2


def sequence_headers(scenario: Scenario, bitrate: int, limit: VideoLimit) -> bytes:
    return open_encoder(_codec(scenario), _encoder_settings(scenario, bitrate, limit)).config


def _codec(scenario: Scenario) -> str:
    return scenario.video.codec if scenario.video.pbdbs == "off" else "pbdbs"


def _encoder_settings(scenario: Scenario, bitrate: int, limit: VideoLimit | None) -> EncoderSettings:
    video = scenario.video
    embedding = video.embedding
    if embedding is None:
        embedding = video.codec == "h264" and scenario.receiver.method == "jiang"
    keyframe_interval = (
        max(1, round(video.keyframe_interval_s * video.fps)) if video.keyframe_interval_s else 0
    )
    # H.264 slices can end anywhere, so they are cut to fit the SDUs, unless rows carry embedded data.
    usual_slice_rows = 0 if video.codec == "h264" and not embedding else 1
    return EncoderSettings(
        *PICTURE_SIZES[video.size],
        fps=video.frame_rate,
        bitrate=bitrate,
        buffer_s=video.buffer_ms / 1000,
        quant=video.quant,
        keyframe_interval=keyframe_interval,
        segment_octets=scenario.largest_sdu,
        slice_rows=video.slice_rows or usual_slice_rows,
        data_partitioning=video.data_partitioning,
        slice_groups=video.slice_groups,
        embedding=embedding,
        b_pictures=video.b_pictures,
        pbdbs_split=video.pbdbs,
        tracking=scenario.call.feedback,
        resends=scenario.h223.video_layer.retransmits,
        own=video.encoder == "own",
        limit=limit or NO_LIMIT,
    )


def _untouched(scenario: Scenario, cache: MediaCache) -> VideoTrack:
    assert scenario.video.source is not None
    path, duration_s, max_sdu = Path(scenario.video.source), scenario.call.duration_s, scenario.largest_sdu

    def read() -> Stream[AccessUnit]:
        with closing(open_passthrough(path)) as source:
            decoder = ErrorFreeDecoder(source.codec, source.config)
            for timed, following in pairwise(source):
                last = following.time_s >= duration_s
                source_frames = as_own_source(decoder.decode([timed.picture], timed.time_s, last=last))
                yield _unit(
                    source.config,
                    [(packetise(source.codec, timed.picture.data, max_sdu), timed.picture.intra)],
                    source_frames,
                    math.inf if last else following.time_s,
                )
                if last:
                    return

    with closing(open_passthrough(path)) as file:
        octets = round(duration_s * file.fps) * file.width * file.height * 3 // 2
        units = Source(cache.stream(("untouched", path, duration_s, max_sdu), octets, read))
        return VideoTrack(file.codec, (file.width, file.height), float(file.fps), file.bitrate, units)


def _unit(
    config: bytes,
    pictures: list[tuple[list[bytes], bool]],
    source_frames: SourceFrames,
    next_s: float,
    tracks_errors: bool = False,
    resending_s: float = math.inf,
) -> AccessUnit:
    sdus = [sdu for own, _ in pictures for sdu in own]
    return AccessUnit(
        config, sdus, sum(map(len, sdus)), pictures, source_frames, next_s, tracks_errors, resending_s
    )
