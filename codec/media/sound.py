"""A file's sound as it runs in time: what its time stamps skip, and AMR's pauses, are silence."""

from collections.abc import Callable, Generator, Iterator
from contextlib import suppress
from fractions import Fraction
from itertools import groupby, repeat
from pathlib import Path
from typing import Any, TypeVar

import av
import numpy as np
from av.audio.stream import AudioStream
from av.container import InputContainer

from codec.media import amr
from codec.media.files import open_media, read_frames, read_packets, sound_stream, stamp_s
from codec.media.packets import padded_packet
from codec.media.speech import AMR, SAMPLE_RATE, Samples
from codec.media.timing import longest_pause_s, without_strays

T = TypeVar("T")

_AMR_CODECS = (AMR.ffmpeg_name, "amr_wb")
_STEP_S = Fraction(AMR.frame_samples, SAMPLE_RATE)
"""Silence comes in these, which are the frames of both kinds of AMR."""
# Recorders stamp sound as it reaches them, so less than this is jitter, and filling it would click.
_SHORTEST_GAP_S = Fraction(1, 20)
_STRAY_S = Fraction(1)


def sound_start_s(container: InputContainer) -> float | None:
    """The time stamp of what `file_samples` and `amr_frames` give first. None if there is no sound."""
    if (stream := sound_stream(container)) is None:
        return None
    # AMR may open with a pause, which FFmpeg does not decode.
    first = next((read_packets if _is_amr(stream) else read_frames)(container, stream), None)
    start_s = None if first is None else stamp_s(first, stream)
    return None if start_s is None else float(start_s)


def amr_frames(path: Path) -> Generator[bytes, None, None]:
    """One for every 20 ms, as IF2. Nothing unless the file's sound is narrow-band mono AMR."""
    with open_media(path) as container:
        if (stream := sound_stream(container)) and _is_call_amr(stream):
            yield from _amr_frames(container, stream)


def file_samples(path: Path) -> Iterator[Samples]:
    """In mono, at a call's sample rate."""
    with open_media(path) as container:
        stream, resampler = sound_stream(container), None
        # Broadcast recordings change rate or layout midway, and a resampler takes one form.
        for form, frames in groupby(_frames(container, stream) if stream else (), _form):
            if form is None:
                # What the resampler still holds comes first, or each pause would shift the sound.
                yield from _resampled(resampler, None) if resampler else ()
                yield from (np.zeros(AMR.frame_samples, np.int16) for _ in frames)
                continue
            resampler = av.AudioResampler("s16", "mono", SAMPLE_RATE)
            for frame in frames:
                yield from _resampled(resampler, frame)


def _resampled(resampler: av.AudioResampler, frame: av.AudioFrame | None) -> Iterator[Samples]:
    with suppress(av.FFmpegError):
        yield from (each.to_ndarray()[0].astype("int16") for each in resampler.resample(frame))


def _frames(container: InputContainer, stream: AudioStream) -> Iterator[Any]:
    """None stands for a step of silence."""
    if _is_call_amr(stream):
        packets = (padded_packet(amr.to_storage(frame)) for frame in _amr_frames(container, stream))
        return (next(iter(_decoded(stream, packet)), None) for packet in packets)
    stamped: Iterator[tuple[Any, Fraction | None]]
    if _is_amr(stream):
        stamped = (
            (frame, stamp_s(frame or packet, stream))
            for packet in read_packets(container, stream)
            for frame in _decoded(stream, packet) or [None]
        )
    else:
        stamped = ((frame, stamp_s(frame, stream)) for frame in read_frames(container, stream))
    return _with_gaps(container, stamped, _length_s, None)


def _amr_frames(container: InputContainer, stream: AudioStream) -> Iterator[bytes]:
    stamped = (
        (list(amr.from_storage(bytes(packet))), stamp_s(packet, stream))
        for packet in read_packets(container, stream)
    )
    for frames in _with_gaps(container, stamped, lambda each: len(each) * _STEP_S, [amr.NO_DATA_FRAME]):
        yield from frames


def _with_gaps(
    container: InputContainer,
    stamped: Iterator[tuple[T, Fraction | None]],
    length_s: Callable[[T], Fraction],
    silence: T,
) -> Iterator[T]:
    """Adds silence wherever the stamps have run ahead of the sound. No sound is ever dropped."""
    longest_s = longest_pause_s(container)
    due_s: Fraction | None = None
    for item, start_s in without_strays(stamped, _STRAY_S):
        if start_s is not None:
            if due_s is None or not -_STRAY_S < start_s - due_s <= longest_s:
                due_s = start_s
            elif start_s - due_s > _SHORTEST_GAP_S:
                steps = round((start_s - due_s) / _STEP_S)
                yield from repeat(silence, steps)
                due_s += steps * _STEP_S
        yield item
        due_s = None if due_s is None else due_s + length_s(item)


def _decoded(stream: AudioStream, packet: "av.Packet[Any]") -> list[Any]:
    """Nothing for AMR's silence descriptors and empty frames, which FFmpeg rejects."""
    with suppress(av.FFmpegError):
        return stream.codec_context.decode(packet)
    return []


def _is_amr(stream: AudioStream) -> bool:
    return stream.codec_context.codec.canonical_name in _AMR_CODECS


def _is_call_amr(stream: AudioStream) -> bool:
    return stream.codec_context.codec.canonical_name == AMR.ffmpeg_name and stream.codec_context.channels == 1


def _length_s(frame: av.AudioFrame | None) -> Fraction:
    return _STEP_S if frame is None else Fraction(frame.samples, frame.sample_rate or SAMPLE_RATE)


def _form(frame: av.AudioFrame | None) -> tuple[str, str, int] | None:
    return None if frame is None else (frame.format.name, frame.layout.name, frame.sample_rate)
