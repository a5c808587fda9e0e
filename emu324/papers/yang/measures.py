"""What the trials of one clip add up to."""

from dataclasses import dataclass
from statistics import fmean

from emu324.papers.clips import Clip
from emu324.papers.statistics import mean, paired_difference
from emu324.papers.yang.stream import FRAMES, sent_pictures
from emu324.papers.yang.trial import CLEAN, RECEIVERS, SYNTAX_ONLY, TWO_STEP, UNCONCEALED, Score
from emu324.stored.estimates import Estimate

Trials = list[dict[str, Score]]


@dataclass(frozen=True, slots=True)
class Location:
    """`noticed` is a share of the slices hit; the others are over those in which an error was noticed."""

    noticed: Estimate
    exact: Estimate
    distance_mb: Estimate


@dataclass(frozen=True, slots=True)
class Measures:
    psnr_db: dict[str, Estimate]
    frame_psnr_db: dict[str, list[Estimate]]
    gain_db: dict[str, Estimate]
    """Over no concealment."""
    location: dict[str, Location]
    nearer_mb: Estimate
    """How much nearer the error the second step comes than the first."""
    moved: Estimate
    """The share of the errors noticed in which it walked back at all."""
    time_ratio: Estimate
    """The method on the damaged stream, over the decode of the undamaged one."""
    skipped_share: dict[str, float]


def measure(clip: Clip, trials: Trials) -> Measures:
    names = [CLEAN, *RECEIVERS]
    means_db = {name: [fmean(trial[name].psnr_db) for trial in trials] for name in names}
    offsets = {
        name: [each for trial in trials for each in trial[name].offsets] for name in (SYNTAX_ONLY, TWO_STEP)
    }
    pairs = located_pairs(trials, TWO_STEP)
    return Measures(
        psnr_db={name: mean(values) for name, values in means_db.items()},
        frame_psnr_db={
            name: [mean(trial[name].psnr_db[frame] for trial in trials) for frame in range(FRAMES)]
            for name in names
        },
        gain_db={name: paired_difference(means_db[name], means_db[UNCONCEALED]) for name in RECEIVERS},
        location={name: _locate(values) for name, values in offsets.items()},
        nearer_mb=mean(abs(first) - abs(second) for first, second in pairs),
        moved=mean(first != second for first, second in pairs),
        time_ratio=mean(trial[TWO_STEP].cpu_s / trial[CLEAN].cpu_s for trial in trials if trial[CLEAN].cpu_s),
        skipped_share={
            kind: fmean(each.skipped_share for each in sent_pictures(clip) if each.kind == kind)
            for kind in "PB"
        },
    )


def located_pairs(trials: Trials, name: str) -> list[tuple[int, int]]:
    """For each error that both noticed, its offsets by the syntax alone and by that receiver."""
    both = (zip(trial[SYNTAX_ONLY].offsets, trial[name].offsets, strict=True) for trial in trials)
    return [
        (first, second)
        for pairs in both
        for first, second in pairs
        if first is not None and second is not None
    ]


def _locate(offsets: list[int | None]) -> Location:
    noticed = [offset for offset in offsets if offset is not None]
    return Location(
        noticed=mean(offset is not None for offset in offsets),
        exact=mean(offset == 0 for offset in noticed),
        distance_mb=mean(map(abs, noticed)),
    )
