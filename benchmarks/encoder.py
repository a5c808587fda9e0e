"""Our H.263 and MPEG-4 encoder beside FFmpeg's on a clean line, as in docs/figures/encoder.md.

python -m benchmarks.encoder [CLIP...]

It fails if ours is worse on any clip, or slower, or if FFmpeg's decoder strays from our reconstruction.
"""

import argparse
import sys
from dataclasses import replace
from functools import partial
from itertools import islice, product
from pathlib import Path
from statistics import fmean

import av
import numpy as np

from benchmarks.timing import DATA, best_seconds
from codec.catalogue import open_encoder
from codec.dct.encoder import DctEncoder
from codec.encoder import EncoderSettings, Pixels
from codec.media.packets import padded_packet
from codec.media.source import open_source

CLIPS = ("foreman_qcif.mkv", "news_qcif.mkv", "carphone_qcif.mp4", "salesman_qcif.mp4")
CODECS = {"h263": "H.263", "mpeg4": "MPEG-4"}
FRAMES = 150
BITRATE = 50_300
QUEUES_AND_KEYS = ((0.2, 0), (0.2, 30), (0.5, 0), (0.5, 30))
"""Seconds, and frames between key pictures."""
LEAST_AGREEMENT_DB = 52
PASSES = 2


def psnr(one: Pixels, other: Pixels) -> float:
    error = np.mean((one.astype(np.float32) - other) ** 2)
    return float(10 * np.log10(255**2 / error)) if error else float("inf")


def encode(codec: str, settings: EncoderSettings, frames: list[Pixels]) -> None:
    encoder = open_encoder(codec, settings)
    for frame in frames:
        encoder.encode(frame)


def measure(codec: str, settings: EncoderSettings, frames: list[Pixels]) -> tuple[float, float, float]:
    """Through FFmpeg's decoder: luma and chroma PSNR over every frame, and the least agreement with ours."""
    encoder, decoder = open_encoder(codec, settings), av.CodecContext.create(codec, "r")
    luma, chroma, agreement, shown = [], [], float("inf"), frames[0]
    for frame in frames:
        for picture in encoder.encode(frame):
            shown = decoder.decode(padded_packet(picture.data))[0].to_ndarray()
            if isinstance(encoder, DctEncoder):
                agreement = min(agreement, psnr(shown, encoder.reconstruction))
        luma.append(psnr(frame[: settings.height], shown[: settings.height]))
        chroma.append(psnr(frame[settings.height :], shown[settings.height :]))
    return fmean(luma), fmean(chroma), agreement


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("clips", nargs="*", type=Path, default=[DATA / "clips" / name for name in CLIPS])
    paths, clips = parser.parse_args().clips, []
    for path in paths:
        with open_source(path) as source:
            clips.append(list(islice(source, FRAMES)))
    names = [path.stem.partition("_")[0].title() for path in paths]
    print(f"| Codec | Queue | Key pictures | {' | '.join(names)} | Chroma | Speed |")
    print(f"| --- | ---: | --- |{' ---: |' * (len(clips) + 2)}")
    passed, agreement = True, float("inf")
    for codec, (buffer_s, interval) in product(CODECS, QUEUES_AND_KEYS):
        theirs = EncoderSettings(bitrate=BITRATE, buffer_s=buffer_s, keyframe_interval=interval)
        both = replace(theirs, own=True), theirs
        ours_db, theirs_db = (np.array([measure(codec, each, clip) for clip in clips]) for each in both)
        times = [
            best_seconds(*(partial(encode, codec, each, clip) for each in both), passes=PASSES)
            for clip in clips
        ]
        ours_s, theirs_s = np.sum(times, axis=0)
        leads = ours_db[:, :2] - theirs_db[:, :2]
        cells = [f"{luma:.2f} ({lead:+.2f})" for luma, lead in zip(ours_db[:, 0], leads[:, 0], strict=True)]
        cells += [f"{leads[:, 1].mean():+.2f}", f"{theirs_s / ours_s:.1f}x"]
        keys = f"every {interval / theirs.fps} s" if interval else "none"
        print(f"| {CODECS[codec]} | {1000 * buffer_s:.0f} ms | {keys} | {' | '.join(cells)} |", flush=True)
        passed &= leads[:, 0].min() >= 0 and ours_s <= theirs_s
        agreement = min(agreement, ours_db[:, 2].min())
    print(f"\nFFmpeg's decoder against our reconstruction, worst picture: {agreement:.1f} dB")
    return 0 if passed and agreement >= LEAST_AGREEMENT_DB else 1


if __name__ == "__main__":
    sys.exit(main())
