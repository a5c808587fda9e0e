"""Skew in the kept film, by a flash and a click in each second: python -m benchmarks.lipsync"""

import itertools
from fractions import Fraction
from pathlib import Path
from tempfile import TemporaryDirectory

import av
import numpy as np

from emu324 import load_scenario, run_call
from emu324.showing.report.film import FILM

FPS, SAMPLE_RATE = 30, 16_000
FLASH_AT_S, FLASH_FRAMES = 0.4, 6
CASES: dict[str, tuple[str, dict[str, object]]] = {
    "clean": ("clean", {}),
    "G.723.1": ("clean", {"audio.codec": "g723"}),
    "AMR 12.2, silence suppression": ("clean", {"audio.amr_mode": 12.2, "audio.silence_suppression": True}),
    "BER 5e-4, 150 ms of delay": ("clean", {"channel.ber": 5e-4, "channel.delay_ms": 150}),
    "AL3, 2% loss": ("clean", {"h223.adaptation": "al3", "channel.loss": 0.02, "channel.delay_ms": 100}),
    "AVS with B pictures": ("clean", {"video.codec": "avs", "video.b_pictures": 2}),
    "MPEG-4, level 0": ("clean", {"video.codec": "mpeg4", "h223.level": 0}),
    "handover": ("handover", {}),
}


def write_flashes(path: Path, seconds: int, *, late_s: float = 0.0, longer_s: float = 0.0) -> Path:
    """Its sound track may start `late_s` after its pictures, and end `longer_s` after them.

    The pictures have moving detail, so that they fill the bearer and queue for it.
    """
    times_s = np.arange(round(late_s * SAMPLE_RATE), round((seconds + longer_s) * SAMPLE_RATE)) / SAMPLE_RATE
    is_click = ((times_s - FLASH_AT_S) % 1 < 0.06) & (times_s < seconds)
    sound = (12_000 * np.sin(2 * np.pi * 900 * times_s) * is_click).astype(np.int16)
    detail = np.random.default_rng(0).integers(20, 70, (18, 22), np.uint8).repeat(8, 0).repeat(8, 1)
    with av.open(path, "w") as container:
        pictures = container.add_stream("ffv1", FPS, width=176, height=144, pix_fmt="gray")
        track = container.add_stream("pcm_s16le", SAMPLE_RATE, layout="mono")
        for index in range(seconds * FPS):
            is_flash = 0 <= index % FPS - round(FLASH_AT_S * FPS) < FLASH_FRAMES
            luma = np.roll(detail, index, 1)
            luma[48:96, 64:112] += 160 * is_flash
            container.mux(pictures.encode(av.VideoFrame.from_ndarray(luma, format="gray")))
        frame = av.AudioFrame.from_ndarray(sound[None], format="s16", layout="mono")
        frame.sample_rate, frame.time_base = SAMPLE_RATE, Fraction(1, SAMPLE_RATE)
        frame.pts = round(late_s * SAMPLE_RATE)
        container.mux([*track.encode(frame), *pictures.encode(None), *track.encode(None)])
    return path


def skews_ms(film: Path) -> list[float]:
    """How far each click is ahead of its flash. That is the source's, as a received one may be lost."""
    with av.open(film) as container:
        lit = [
            (frame.time, frame.to_ndarray(format="gray")[136:200, 144:208].mean() > 128)
            for frame in container.decode(video=0)
        ]
    with av.open(film) as container:
        frames = list(container.decode(audio=0))
    sound = np.concatenate([frame.to_ndarray()[0] for frame in frames])
    loud_s = frames[0].time + np.flatnonzero(np.abs(sound) > 0.05) / frames[0].sample_rate
    clicks_s = loud_s[np.diff(loud_s, prepend=-1) > 0.3]
    flashes_s = np.array([now[0] for before, now in itertools.pairwise(lit) if now[1] > before[1]])
    return [1000 * float(flashes_s[np.abs(flashes_s - click_s).argmin()] - click_s) for click_s in clicks_s]


def main() -> None:
    with TemporaryDirectory() as folder:
        source = write_flashes(Path(folder, "flashes.mkv"), 4, late_s=0.2, longer_s=0.15)
        for name, (scenario, keys) in CASES.items():
            keys = {
                "video.source": source,
                "call.one_way": True,
                "call.duration_s": 12,
                "audio.score": False,
            } | keys
            summary = run_call(load_scenario(scenario).with_keys(keys), out=folder, keep=True, force=True)
            skews, audio = skews_ms(Path(folder, "a-to-b", FILM)), summary.streams[0].audio
            assert audio is not None
            print(
                f"| {name} | {audio.skew_ms:.0f} | {audio.skew_left_ms:.0f} | {np.mean(skews):.0f} "
                f"| {max(skews, key=abs):.0f} | {len(skews)} clicks",
                flush=True,
            )


if __name__ == "__main__":
    main()
