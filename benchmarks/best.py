"""The tables and the picture of docs/figures/best.md: python -m benchmarks.best --data FOLDER

Every method meets the same errors, through the whole stack and without intra requests.
"""

import argparse
from collections.abc import Iterator, Sequence
from concurrent.futures import ProcessPoolExecutor
from itertools import product
from pathlib import Path
from statistics import fmean
from typing import Any

import av
from PIL import Image, ImageDraw, ImageFont

from emu324 import MediaCache, Scenario, load_scenario, run_call, run_replay
from emu324.events import FrameShown
from emu324.stored.estimates import Sample
from emu324.stored.summary import StreamSummary
from receiver.methods import BEST_STAGES

CLIPS = ("foreman_qcif.mkv", "news_qcif.mkv", "carphone_qcif.mp4", "salesman_qcif.mp4")
CODECS = ("h263", "mpeg4")
PATTERNS = {
    "WCDMA, 50 km/h": "wcdma_64kb_50kph_2e-04.bin",
    "WCDMA, 3 km/h": "wcdma_64kb_3kph_5e-04.bin",
    "WCDMA, 18681.4": "18681.4",
    "WCDMA, 18681.3": "18681.3",
}
BURSTS, LOSS, MIXED = "BER 2e-3, bursts of 64", "3% loss, runs of 3", "BER 1e-3, 1% of radio blocks, 1% loss"
SYNTHETIC: dict[str, dict[str, float]] = {
    BURSTS: {"channel.ber": 2e-3, "channel.ber_burst": 64},
    LOSS: {"channel.loss": 0.03, "channel.loss_burst": 3},
    "BER 1e-4": {"channel.ber": 1e-4},
    "BER 5e-4": {"channel.ber": 5e-4},
    "BER 1e-3": {"channel.ber": 1e-3},
    MIXED: {
        "channel.ber": 1e-3,
        "channel.radio_bler": 0.01,
        "channel.radio_bler_burst": 2,
        "channel.loss": 0.01,
        "channel.loss_burst": 3,
    },
}
RIVALS = ("ffmpeg", "kong", "jm")
METHODS = (*RIVALS, "best")
ABLATED_CHANNELS = ("WCDMA, 18681.3", LOSS, "BER 1e-3")
ABLATED_STAGES = tuple(stage for stage in BEST_STAGES if stage != "embedded")
"""That stage has nothing to act on in H.263 or MPEG-4."""
PICTURE = Path(__file__).parents[1] / "docs" / "images" / "side-by-side.png"
PICTURE_CHANNEL = "BER 1e-3"

Channels = dict[str, dict[str, Any]]
Results = dict[tuple[str, str], list[StreamSummary]]
"""One clip and codec: a summary per seed, by channel and receiver."""


def channels_in(data: Path | None) -> Channels:
    """The recorded patterns, if there is a data folder, and then the synthetic channels."""
    if data is None:
        return dict(SYNTHETIC)
    real = {
        name: {"channel.pattern": data / "patterns" / "wcdma" / file, "channel.pattern_offset": "seeded"}
        for name, file in PATTERNS.items()
    }
    return {**real, **SYNTHETIC}


def scenario_for(clip: Path | None, codec: str) -> Scenario:
    """Both encoders are named, so that the figures do not depend on the defaults or on what is installed."""
    keys = {"video.source": clip, "video.codec": codec, "video.encoder": "ffmpeg", "audio.codec": "g723"}
    return load_scenario("clean").with_keys({**keys, "call.one_way": True, "call.feedback": False})


def measure(clip: Path | None, codec: str, channels: Channels, seeds: range, stage_seeds: int) -> Results:
    base, cache = scenario_for(clip, codec), MediaCache()

    def calls(channel: str, seeds: range, key: str, value: object) -> list[StreamSummary]:
        scenarios = (base.with_keys({**channels[channel], key: value, "seed": seed}) for seed in seeds)
        return [run_call(scenario, cache=cache).streams[0] for scenario in scenarios]

    results = {
        (c, method): calls(c, seeds, "receiver.method", method) for c, method in product(channels, METHODS)
    }
    for channel, stage in product(ablated(channels), ABLATED_STAGES):
        results[channel, stage] = calls(channel, seeds[:stage_seeds], "receiver.without", [stage])
    return results


def ablated(channels: Channels) -> list[str]:
    return [channel for channel in ABLATED_CHANNELS if channel in channels]


def scores(cases: Sequence[Results], channel: str, receiver: str, figure: str = "psnr_y") -> list[float]:
    """One for each seed: all its clips meet the same errors. A call that showed nothing scores nothing."""
    by_seed = zip(*(case[channel, receiver] for case in cases), strict=True)
    values = ([getattr(stream.video, figure) for stream in streams] for streams in by_seed)
    return [fmean(value for value in each if value is not None) for each in values]


def mean(cases: Sequence[Results], channel: str, receiver: str, figure: str = "psnr_y") -> float:
    return fmean(scores(cases, channel, receiver, figure))


def with_interval(values: Sequence[float], form: str) -> str:
    sample = Sample()
    for value in values:
        sample.add(value)
    estimate = sample.estimate()
    return "" if estimate is None else estimate.text(form)


def gain(cases: Sequence[Results], channel: str, other: str) -> str:
    pairs = zip(scores(cases, channel, "best"), scores(cases, channel, other), strict=False)
    return with_interval([ours - theirs for ours, theirs in pairs], "+.2f")


def marked(text: str, loses: bool) -> str:
    return f"**{text} (loses)**" if loses else text


def kind(channel: str) -> str:
    return "pattern" if channel in PATTERNS else "synthetic"


def luma_rows(cases: Sequence[Results], channels: Channels) -> Iterator[list[str]]:
    yield ["Luma PSNR, dB", "errors", *(f"`{m}`" for m in METHODS), "`best` over `ffmpeg`", "least lead"]
    for channel in channels:
        lead = min(
            mean([c], channel, "best") - mean([c], channel, rival) for c, rival in product(cases, RIVALS)
        )
        means = (f"{mean(cases, channel, method):.2f}" for method in METHODS)
        yield [
            channel,
            kind(channel),
            *means,
            gain(cases, channel, "ffmpeg"),
            marked(f"{lead:+.2f}", lead < 0),
        ]


def colour_rows(cases: Sequence[Results], channels: Channels) -> Iterator[list[str]]:
    yield [
        "Frames with false colour",
        "errors",
        *(f"`{m}`" for m in METHODS),
        "cases where `ffmpeg` has fewer",
    ]
    for channel in channels:
        shares = [mean(cases, channel, method, "false_colour") for method in RIVALS]
        ours = scores(cases, channel, "best", "false_colour")
        lost = sum(
            mean([case], channel, "best", "false_colour") > mean([case], channel, "ffmpeg", "false_colour")
            for case in cases
        )
        best = marked(with_interval(ours, ".1%"), fmean(ours) > min(shares))
        yield [channel, kind(channel), *(f"{share:.1%}" for share in shares), best, f"{lost} of {len(cases)}"]


def other_rows(cases: Sequence[Results], channels: Channels) -> Iterator[list[str]]:
    figures = ("psnr_y_p5", "psnr_u", "psnr_v")
    yield ["`ffmpeg` / `best`, dB", *(f"`{figure}`" for figure in figures), "work p99, median and worst call"]
    for channel in channels:
        pairs = (
            [mean(cases, channel, method, figure) for method in ("ffmpeg", "best")] for figure in figures
        )
        work = sorted(
            stream.video.receive_ms_p99 or 0.0 for case in cases for stream in case[channel, "best"]
        )
        cells = (marked(f"{theirs:.2f} / {ours:.2f}", ours < theirs) for theirs, ours in pairs)
        yield [channel, *cells, f"{work[len(work) // 2]:.0f} ms, {work[-1]:.0f} ms"]


def repair_rows(cases: Sequence[Results], channels: Channels) -> Iterator[list[str]]:
    yield ["Channel", "failed the CRC", "exact", "false", "one-bit SDUs restored"]
    for channel in (each for each in channels if each != LOSS):
        streams = [stream for case in cases for stream in case[channel, "best"]]
        failed, exact, false, one_bit, restored = (
            sum(getattr(stream.sdus, name) or 0 for stream in streams)
            for name in ("crc_failed", "repaired_exactly", "repaired_falsely", "one_bit", "one_bit_restored")
        )
        shares = (exact / max(failed, 1), false / max(failed, 1), restored / max(one_bit, 1))
        yield [channel, str(failed), *(f"{share:.1%}" for share in shares)]


def stage_rows(cases: Sequence[Results], channels: Channels) -> Iterator[list[str]]:
    yield ["Stage", *ablated(channels)]
    for stage in ABLATED_STAGES:
        yield [f"`{stage}`", *(gain(cases, channel, stage) for channel in ablated(channels))]


def clip_rows(names: Sequence[str], cases: Sequence[Results], channel: str) -> Iterator[list[str]]:
    yield [f"{channel}: dB, false colour", "error-free", *(f"`{method}`" for method in METHODS)]
    for name, case in zip(names, cases, strict=True):
        cells = (
            f"{mean([case], channel, m):.2f}, {mean([case], channel, m, 'false_colour'):.1%}" for m in METHODS
        )
        yield [name, f"{mean([case], channel, 'best', 'psnr_y_clean'):.2f}", *cells]


def capture_rows(captures: Sequence[Path], seeds: int) -> Iterator[list[str]]:
    yield ["Capture at BER 5e-4, mean SSIM", "streams", "`ffmpeg`", "`best`", "streams where `best` leads"]
    base = load_scenario("clean").with_keys(SYNTHETIC["BER 5e-4"])
    for capture in captures:
        ssims = []
        for method in ("ffmpeg", "best"):
            runs = [
                run_replay(capture, base.with_keys({"receiver.method": method, "seed": n + 1}))
                for n in range(seeds)
            ]
            by_stream = zip(*(run.streams for run in runs), strict=True)
            ssims.append([fmean(stream.video.ssim_y or 0.0 for stream in streams) for streams in by_stream])
        leads = sum(ours > theirs for theirs, ours in zip(*ssims, strict=True))
        yield [f"`{capture.name}`", str(len(ssims[0])), *(f"{fmean(s):.3f}" for s in ssims), str(leads)]


def draw_picture() -> None:
    """The built-in scene, at the frame where the lead over FFmpeg is the call's median."""
    events: list[object] = []
    run_call(
        scenario_for(None, "h263").with_keys(SYNTHETIC[PICTURE_CHANNEL]),
        baseline=True,
        listener=events.append,
    )
    frames = [event for event in events if isinstance(event, FrameShown) and event.baseline is not None]
    frames.sort(key=lambda frame: (frame.psnr_y or 0.0) - (frame.baseline_psnr_y or 0.0))
    frame = frames[len(frames) // 2]
    panels = {
        "sent": frame.source,
        f"ffmpeg, {frame.baseline_psnr_y:.1f} dB": frame.baseline,
        f"best, {frame.psnr_y:.1f} dB": frame.pixels,
    }
    width, height, margin, caption = 352, 288, 8, 28
    sheet = Image.new("RGB", (3 * width + 2 * margin, height + caption), "white")
    for number, (label, pixels) in enumerate(panels.items()):
        image = av.VideoFrame.from_ndarray(pixels, format="yuv420p").to_image()
        left = number * (width + margin)
        sheet.paste(image.resize((width, height), Image.Resampling.BICUBIC), (left, 0))
        ImageDraw.Draw(sheet).text((left + 2, height + 4), label, "black", ImageFont.load_default(18))
    sheet.save(PICTURE, optimize=True)


def print_table(rows: Iterator[list[str]]) -> None:
    header = next(rows)
    for row in (header, ["---", *["---:"] * (len(header) - 1)], *rows):
        print(f"| {' | '.join(row)} |")
    print(flush=True)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("clips", nargs="*", type=Path, help="else those of --data, or the built-in scene")
    parser.add_argument("--data", type=Path, help="the folder with clips/, patterns/wcdma/ and captures/")
    parser.add_argument("--captures", nargs="*", type=Path, help="else those of --data")
    parser.add_argument("--seeds", type=int, default=16)
    parser.add_argument("--stage-seeds", type=int, default=3, help="for the stages and the captures")
    parser.add_argument("--jobs", type=int)
    options = parser.parse_args()
    data, channels = options.data, channels_in(options.data)
    clips = options.clips or ([data / "clips" / name for name in CLIPS] if data else [None])
    captures = sorted(data.glob("captures/*.pcap")) if data and options.captures is None else options.captures
    pairs, seeds = list(product(clips, CODECS)), range(1, options.seeds + 1)
    with ProcessPoolExecutor(options.jobs) as pool:
        jobs = [pool.submit(measure, *pair, channels, seeds, options.stage_seeds) for pair in pairs]
        cases = [job.result() for job in jobs]
    for rows in (luma_rows, colour_rows, other_rows):
        print_table(rows(cases, channels))
    names = [f"{clip.stem if clip else 'scene'}, {codec}" for clip, codec in pairs]
    print_table(clip_rows(names, cases, ablated(channels)[0]))
    print_table(repair_rows(cases, channels))
    if options.stage_seeds:
        print_table(stage_rows(cases, channels))
    if captures and options.stage_seeds:
        print_table(capture_rows(captures, options.stage_seeds))
    draw_picture()


if __name__ == "__main__":
    main()
