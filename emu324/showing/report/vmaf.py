"""VMAF of a stream's kept pictures, where PyAV's FFmpeg has the filter."""

import csv
import gc
from contextlib import suppress
from fractions import Fraction
from pathlib import Path
from statistics import StatisticsError, fmean
from tempfile import TemporaryDirectory

import av
from av.filter.context import FilterContext

from codec.media.conversion import video_frame
from codec.media.writers import read_y4m
from codec.pixels import picture_size
from emu324.errors import InputError
from emu324.stored.folder import RECEIVED, SOURCE, replacing
from emu324.stored.reading import file_within

VMAF = "vmaf.csv"


def write_vmaf(folder: Path) -> None:
    """Scores received.y4m against source.y4m, frame by frame."""
    if "libvmaf" not in av.filter.filters_available:
        raise InputError("this PyAV was built without VMAF")
    with TemporaryDirectory() as scratch:
        log = Path(scratch) / VMAF
        _run_filter(folder, log)
        # The filter writes its log when it is freed, and PyAV's graph refers to itself.
        gc.collect()
        with log.open(newline="") as scores, replacing(folder / VMAF) as file:
            writer = csv.writer(file)
            writer.writerow(("frame", "vmaf"))
            writer.writerows((row["Frame"], row["vmaf"]) for row in csv.DictReader(scores))


def mean_vmaf(results: Path, stream: str) -> float | None:
    """None if it was not measured, or was measured for an earlier run in this folder."""
    path, pictures = (file_within(results, stream, name) for name in (VMAF, RECEIVED))
    if path and pictures and path.stat().st_mtime >= pictures.stat().st_mtime:
        with path.open(newline="") as file, suppress(KeyError, TypeError, ValueError, StatisticsError):
            return fmean(float(row["vmaf"]) for row in csv.DictReader(file))
    return None


def _run_filter(folder: Path, log: Path) -> None:
    graph = av.filter.Graph()
    scorer, sink = graph.add("libvmaf", log_path=str(log), log_fmt="csv"), graph.add("buffersink")
    scorer.link_to(sink)
    inputs: list[FilterContext] = []
    for number, pair in enumerate(zip(*(read_y4m(folder / n)[1] for n in (RECEIVED, SOURCE)), strict=False)):
        if not inputs:
            width, height = picture_size(pair[0])
            for pad in range(2):
                inputs.append(
                    graph.add_buffer(None, width, height, av.VideoFormat("yuv420p"), None, Fraction(1))
                )
                inputs[pad].link_to(scorer, 0, pad)
            graph.configure()
        for source, pixels in zip(inputs, pair, strict=True):
            source.push(video_frame(pixels, number))
        with suppress(BlockingIOError):
            sink.pull()
    for source in inputs:
        source.push(None)
    with suppress(BlockingIOError, EOFError):
        while inputs:
            sink.pull()
