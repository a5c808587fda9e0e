"""Small generated media files, and FFmpeg as the judge of what we write."""

import subprocess
from fractions import Fraction
from itertools import islice

import av
import numpy as np

from codec.media.source import open_source


def ffmpeg(*arguments):
    """Runs the command, and returns its standard output."""
    return subprocess.run(
        ["ffmpeg", "-v", "error", "-nostdin", *arguments], check=True, stdout=subprocess.PIPE
    ).stdout


def write_video(path, frames, *, codec="ffv1", pix_fmt="yuv420p", rate=15, times_ms=None, prepare=None):
    """`frames` are RGB arrays. `prepare(container, stream)` may set more before the first is written."""
    with av.open(f"file:{path}", "w") as container:
        stream = container.add_stream(codec, rate)
        stream.codec_context.height, stream.codec_context.width = frames[0].shape[:2]
        stream.codec_context.pix_fmt = pix_fmt
        if times_ms:
            stream.codec_context.time_base = Fraction(1, 1000)
        if prepare:
            prepare(container, stream)
        for index, rgb in enumerate(frames):
            frame = av.VideoFrame.from_ndarray(rgb, format="rgb24")
            frame.pts = times_ms[index] if times_ms else index
            container.mux(stream.encode(frame))
        container.mux(stream.encode(None))
    return path


def write_tone(path, *, hertz=440, seconds=1, rate=44_100):
    with av.open(str(path), "w") as container:
        stream = container.add_stream("pcm_s16le", rate, layout="stereo")
        wave = (8000 * np.sin(2 * np.pi * hertz * np.arange(seconds * rate) / rate)).astype(np.int16)
        frame = av.AudioFrame.from_ndarray(wave.repeat(2)[None], format="s16", layout="stereo")
        frame.sample_rate = rate
        container.mux(stream.encode(frame))
    return path


def flat(level, width=176, height=144):
    return np.full((height, width, 3), level, np.uint8)


def take(name, count, **options):
    with open_source(name, **options) as source:
        return list(islice(source, count))


def ffmpeg_pictures(path):
    with av.open(str(path)) as container:
        return [frame.to_ndarray(format="yuv420p") for frame in container.decode(video=0)]


def luma_psnr(one, other):
    rows = one.shape[0] * 2 // 3
    return 10 * np.log10(255**2 / max(1e-9, np.mean((one[:rows].astype(float) - other[:rows]) ** 2)))


def strongest_hertz(samples):
    return np.abs(np.fft.rfft(samples)).argmax() * 8000 / len(samples)
