"""How long each frame of a source lasts, whatever its container's time stamps are worth."""

from collections import deque
from collections.abc import Iterable, Iterator
from fractions import Fraction
from heapq import heappop, heappush
from typing import Any, TypeVar

import av
from av.container import InputContainer
from av.video.stream import VideoStream

from codec.media.files import decode_packets, read_packets
from codec.media.sniffing import H263_PICTURE
from codec.media.stamps import H263_TICK_S, h263_reference

_FALLBACK_FPS = Fraction(30)
LONGEST_PAUSE_S = 3599
"""A step of an hour or more between time stamps is a splice or damage, not a still picture or a silence."""
# Broadcast streams may be cut and joined anywhere, and their stamps then leap by chance.
_LONGEST_BROADCAST_PAUSE_S = 600
# No codec shows a picture further than this from its place in the file.
_REORDERED_FRAMES = 16

T = TypeVar("T")
_Stamped = tuple[av.VideoFrame, Fraction | None]


def longest_pause_s(container: InputContainer) -> int:
    may_be_spliced = container.format.flags & av.format.Flags.ts_discont.value  # type: ignore[operator]
    return _LONGEST_BROADCAST_PAUSE_S if may_be_spliced else LONGEST_PAUSE_S


def timed_frames(container: InputContainer, stream: VideoStream) -> Iterator[tuple[av.VideoFrame, Fraction]]:
    """Each frame lasts until the next one's time stamp, or a nominal period where that makes no sense."""
    longest_s = longest_pause_s(container)
    nominal_s = min(1 / Fraction(stream.guessed_rate or _FALLBACK_FPS), Fraction(longest_s))
    tick_s = Fraction(stream.time_base or 0)
    packets = read_packets(container, stream)
    if container.format.name == "h263" and tick_s:
        packets = _by_temporal_reference(
            packets, (nominal_s if stream.guessed_rate else H263_TICK_S) / tick_s
        )
    frames = decode_packets(stream, packets)
    stamped = without_strays(
        ((frame, None if frame.pts is None else frame.pts * tick_s) for frame in frames),
        max(Fraction(1), _REORDERED_FRAMES * nominal_s),
    )
    if stream.codec_context.has_b_frames:
        stamped = _in_display_order(stamped)
    borrowed_s = Fraction(0)
    this = next(stamped, None)
    while this is not None:
        (frame, start_s), following = this, next(stamped, None)
        duration_s = frame.duration * tick_s if following else max(frame.duration * tick_s, nominal_s)
        if following is not None and following[1] is not None and start_s is not None:
            duration_s = following[1] - start_s
            # Stamps too coarse to tell two frames apart leave their time to the next step.
            repaid_s = min(borrowed_s, max(Fraction(0), duration_s - nominal_s))
            borrowed_s = borrowed_s + nominal_s if duration_s == 0 else Fraction(0)
            duration_s -= repaid_s
        yield frame, duration_s if 0 < duration_s <= longest_s else nominal_s
        this = following


def _by_temporal_reference(packets: Iterable[Any], ticks_per_step: Fraction) -> Iterator[Any]:
    """FFmpeg stamps bare H.263 as if it had a picture at every tick of its clock."""
    steps, last = 0, None
    for packet in packets:
        start = H263_PICTURE.search(data := bytes(packet))
        reference = h263_reference(start[0] if start else data)
        step = 0 if last is None else (reference - last) % 256
        # The reference wraps, so only a small step back, or one back to the start, is a splice and no pause.
        step = step if step < (128 if reference == 0 else 256 - _REORDERED_FRAMES) else 1
        steps, last = steps + step, reference
        packet.pts = packet.dts = round(steps * ticks_per_step)
        packet.duration = round(step * ticks_per_step)
        yield packet


def without_strays(
    stamped: Iterator[tuple[T, Fraction | None]], far_s: Fraction
) -> Iterator[tuple[T, Fraction | None]]:
    """A stamp far from both its neighbours, which agree with each other, is damage."""
    before_s: Fraction | None = None
    this = next(stamped, None)
    while this is not None:
        (frame, time_s), following = this, next(stamped, None)
        after_s = None if following is None else following[1]
        if before_s is not None and time_s is not None and after_s is not None:
            middle_s = (before_s + after_s) / 2
            time_s = middle_s if abs(after_s - before_s) < far_s < abs(time_s - middle_s) else time_s
        yield frame, time_s
        before_s, this = time_s, following


def _in_display_order(stamped: Iterator[_Stamped]) -> Iterator[_Stamped]:
    """AVI and ASF stamp pictures in the order coded, so B pictures come out with each other's stamps."""
    frames: deque[av.VideoFrame] = deque()
    times_s: list[Fraction] = []
    shown_s: Fraction | None = None
    for frame, time_s in stamped:
        if time_s is None or (shown_s is not None and time_s < shown_s):
            while frames:
                yield frames.popleft(), heappop(times_s)
            shown_s = None
        if time_s is None:
            yield frame, None
            continue
        frames.append(frame)
        heappush(times_s, time_s)
        if len(frames) > _REORDERED_FRAMES:
            shown_s = heappop(times_s)
            yield frames.popleft(), shown_s
    while frames:
        yield frames.popleft(), heappop(times_s)
