"""How true the scores by content are: python -m benchmarks.device_scores [CLIP...]

The built-in scene is always among the clips. Calls run on the virtual clock, so only the cost depends on
the machine.
"""

import sys
import time
from fractions import Fraction
from itertools import islice, product
from pathlib import Path
from statistics import fmean

import numpy as np

from codec.media.source import open_source
from emu324 import MediaCache, Scenario, load_scenario
from emu324.metrics.stream import StreamMeter
from receiver.direction import Receiver
from tests.support.devices import between_terminals, rescaled, scored, transcoded

LINES = {"clean": (1,), "bursty": (11, 12), "cell-edge": (11, 12)}
"""Each scenario, with its seeds."""
TRANSCODERS = {
    "MPEG-4, CIF, 10 frames/s": ("mpeg4", (352, 288), False, 10),
    "H.263, SQCIF, 7.5 frames/s": ("h263", (128, 96), False, 7.5),
    "MPEG-4, 320x180 with bars, 15 frames/s": ("mpeg4", (320, 180), True, 15),
}
SECONDS, FREEZE_S = 10, (4, 6)


def scenario_of(name: str, clip: str | None, seed: int = 1) -> Scenario:
    keys = {"video.source": clip, "seed": seed, "call.duration_s": SECONDS, "audio.score": True}
    return load_scenario(name).with_keys(keys)


def between_two_terminals(clips: list[str | None]) -> None:
    print("| Line | Calls | True, dB | PSNR-Y, dB | SSIM-Y | Frozen, s | STOI | Delay, ms | Lip sync, ms |")
    cache, costs = MediaCache(), []
    for name, seeds in LINES.items():
        errors, scores = [], []
        for clip, seed in product(clips, seeds):
            scenario = scenario_of(name, clip, seed)
            true, blocks, started_s = between_terminals(scenario, cache)
            scores.append(true.video.psnr_y)
            for source in ["same", clip] if clip else ["same"]:
                ours = scored(scenario, blocks, source, started_s)
                pairs = [(ours.video, true.video, key) for key in ("psnr_y", "ssim_y", "freeze_s")]
                pairs += [(ours.audio, true.audio, "stoi"), (ours.video, true.video, "delay_ms")]
                pairs += [(ours.audio, true.audio, "skew_left_ms")]
                # Against a file there is no delay. Any other figure that is missing stops the benchmark.
                errors.append(
                    [
                        0 if (source, key) == (clip, "delay_ms") else abs(getattr(a, key) - getattr(b, key))
                        for a, b, key in pairs
                    ]
                )
            costs.append(cost_of_scoring(scenario, blocks))
        forms = ".2f", ".4f", ".2f", ".3f", ".0f", ".0f"
        worst = [format(error, form) for error, form in zip(np.max(errors, axis=0), forms, strict=True)]
        print(f"| `{name}` | {len(scores)} | {min(scores):.1f} to {max(scores):.1f} | {' | '.join(worst)} |")
    print(f"Scoring took {fmean(costs):.1%} of a core for each call.")


def cost_of_scoring(scenario: Scenario, blocks: list) -> float:  # type: ignore[type-arg]
    times_s = [time.process_time()]
    scored(scenario, blocks, listens=False)
    times_s.append(time.process_time())
    receiver = StreamMeter("a-to-b", Receiver(scenario.receiver.settings)).receiver
    for events, now_s in blocks:
        receiver.handle(events, now_s)
    return (2 * times_s[1] - times_s[0] - time.process_time()) / SECONDS


def through_a_transcoder(clips: list[str | None]) -> None:
    print("| Transcoder | Pictures | The very frame | Within 1/15 s | A freeze of 2 s is reported as |")
    for label, (codec, size, bars, fps) in TRANSCODERS.items():
        misses_s, freezes_s = [], []
        for clip in clips:
            # The built-in scene is known only as we send it, at 15 frames/s.
            rate = 30 if clip else 15
            with open_source(clip, fps=Fraction(rate)) as source:
                frames = list(islice(source, SECONDS * rate))
            chosen = [int(index * rate / fps) for index in range(int(SECONDS * fps))]
            pictures = [rescaled(frames[number], size, bars=bars) for number in chosen]
            scenario = scenario_of("clean", clip)
            result = scored(scenario, transcoded(pictures, fps, codec=codec), clip or "same")
            firsts = {id(frame.pixels): frame for frame in reversed(result.frames)}
            for number, frame in zip(chosen, reversed(firsts.values()), strict=True):
                near = range(max(0, number - 2), min(len(frames), number + 3))
                steps = [abs(at - number) for at in near if np.array_equal(frames[at], frame.source)]
                misses_s.append(min(steps, default=rate) / rate)
            start, end = (round(time_s * fps) for time_s in FREEZE_S)
            pictures[start:end] = [pictures[start - 1]] * (end - start)
            frozen = scored(scenario, transcoded(pictures, fps, codec=codec), clip or "same")
            freezes_s.append(frozen.video.longest_freeze_s)
        exact, near_share = (np.mean(np.less_equal(misses_s, most_s)) for most_s in (0, 1 / 15))
        freezes = f"{min(freezes_s):.2f} to {max(freezes_s):.2f} s"
        print(f"| {label} | {len(misses_s)} | {exact:.1%} | {near_share:.1%} | {freezes} |")


if __name__ == "__main__":
    named: list[str | None] = [None, *(str(Path(name).resolve()) for name in sys.argv[1:])]
    through_a_transcoder(named)
    between_two_terminals(named)
