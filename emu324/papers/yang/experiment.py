"""The paper's experiment: its claims, tables and figures."""

from collections.abc import Callable
from dataclasses import asdict
from statistics import fmean

from emu324.papers import plots
from emu324.papers.clips import Clip
from emu324.papers.lab import Lab, Paper
from emu324.papers.statistics import is_above, median_place, show
from emu324.papers.yang import damage, readings, stream
from emu324.papers.yang.measures import Measures, Trials, measure
from emu324.papers.yang.stream import FRAMES
from emu324.papers.yang.thresholds import cb_scale
from emu324.papers.yang.trial import (
    CLEAN,
    RECEIVERS,
    SYNTAX_ONLY,
    TWO_STEP,
    UNCONCEALED,
    draw_damage,
    receive,
    run_trial,
)
from emu324.stored.experiment import Claim, Figure, Findings, Table

LEAST_GAIN_DB = 4.0
TRIALS_PER_HEAVY_TRIAL = 3
"""The heavier readings hit several times as many slices, and so need fewer trials."""
SHOWN_FRAME = 6
"""The seventh."""
SKIPPED_SHARES = {"P": 0.45, "B": 0.70}
SHARE_TOLERANCE = 0.10
"""What we take the paper's "about" to allow."""
MOST_TIME_RATIO = 1.10
"""And its "basically no effect" on speed."""
ACCURATE_SHARE = 0.5
"""And its "accurately": the right macroblock more often than not."""

Results = dict[str, Measures]
"""By clip."""


def run(lab: Lab) -> Findings:
    results: Results = {}
    rows, outcomes, scales = [], {}, {}
    for clip in lab.clips("foreman", "akiyo", size="cif"):
        seeds = lab.trial_seeds(clip.name)
        trials = lab.run(run_trial, [(clip, seed) for seed in seeds], clip.name)
        results[clip.name] = measure(clip, trials)
        rows.append(_typical_pictures(clip, seeds, trials))
        outcomes[clip.name], scales[clip.name] = _other_readings(lab, clip, seeds)
    shown = lab.save(
        plots.pictures(rows),
        "figures-8-9",
        "Figures 8 and 9: the seventh frame, in the trial of median gain.",
    )
    return Findings(
        claims=_claims(results),
        tables=[
            _quality_table(results),
            _location_table(results),
            _skip_table(results),
            readings.readings_table(outcomes),
            readings.scale_table(scales),
        ],
        figures=[shown, _frame_charts(lab, results)],
        parameters={
            "frames": FRAMES,
            "quant": stream.QUANT,
            "slice_rows": stream.SLICE_ROWS,
            "b_pictures": stream.B_PICTURES,
            "share_of_slices_hit": damage.HIT_SHARE,
            "burst_bits": damage.BURST_BITS,
            "most_flips": damage.MOST_FLIPS,
            "most_lost_octets": damage.MOST_LOST_OCTETS,
            "cb_scale": {clip.name: round(cb_scale(clip), 3) for clip in lab.clips_used},
        },
        results={
            clip: asdict(each) | {"readings": outcomes[clip], "scales": scales[clip]}
            for clip, each in results.items()
        },
    )


def _other_readings(
    lab: Lab, clip: Clip, seeds: list[int]
) -> tuple[list[readings.Outcome], list[readings.Scale]]:
    trials = {}
    for errors in dict.fromkeys(errors for errors, _ in readings.READINGS):
        used = seeds if errors == readings.USUAL else seeds[: -(-len(seeds) // TRIALS_PER_HEAVY_TRIAL)]
        tasks = [(clip, errors, seed) for seed in used]
        trials[errors] = lab.run(readings.run_trial, tasks, f"{clip.name}: {errors}")
    return readings.outcomes(trials), readings.scales(clip, trials[readings.USUAL])


def _claims(results: Results) -> list[Claim]:
    def claim(
        name: str, paper: str, text: Callable[[Measures], str], holds: Callable[[Measures], bool]
    ) -> Claim:
        measured = "; ".join(f"{clip}: {text(each)}" for clip, each in results.items())
        return Claim(name, paper, measured, all(map(holds, results.values())))

    return [
        claim(
            "Concealment gains at least 4 dB",
            "4-6 dB over no concealment",
            lambda each: f"{show(each.gain_db[TWO_STEP], '+.2f')} dB",
            lambda each: is_above(each.gain_db[TWO_STEP], LEAST_GAIN_DB),
        ),
        claim(
            "The second step comes nearer the error",
            "syntax alone gives only a rough place",
            lambda each: (
                f"{show(each.nearer_mb, '+.2f')} macroblocks nearer, moving in {each.moved.mean:.1%}"
            ),
            lambda each: is_above(each.nearer_mb),
        ),
        claim(
            "Two steps locate the error accurately",
            "accurately; no figure is given",
            lambda each: f"{show(each.location[TWO_STEP].exact, '.0%')} exact",
            lambda each: is_above(each.location[TWO_STEP].exact, ACCURATE_SHARE),
        ),
        claim(
            "The method costs no decoding speed",
            "about the time that the damaged data would have taken",
            lambda each: f"{show(each.time_ratio)} times a clean decode",
            lambda each: each.time_ratio.mean <= MOST_TIME_RATIO,
        ),
        *(_skip_claim(results, kind, share) for kind, share in SKIPPED_SHARES.items()),
    ]


def _skip_claim(results: Results, kind: str, paper_share: float) -> Claim:
    share = fmean(each.skipped_share[kind] for each in results.values())
    return Claim(
        f"The share of {kind}_Skip macroblocks",
        f"about {paper_share:.0%} in calm video",
        f"{share:.0%} as the mean of the clips",
        abs(share - paper_share) <= SHARE_TOLERANCE,
    )


def _quality_table(results: Results) -> Table:
    rows = [
        [
            clip,
            name,
            show(psnr_db),
            show(each.gain_db[name], "+.2f") if name not in (CLEAN, UNCONCEALED) else "",
        ]
        for clip, each in results.items()
        for name, psnr_db in each.psnr_db.items()
    ]
    columns = ["clip", "detection, concealment", "PSNR (dB)", "gain (dB)"]
    return Table(
        f"Luma PSNR over the first {FRAMES} frames", columns, rows, "Without concealment, holes are grey."
    )


def _location_table(results: Results) -> Table:
    labels = {SYNTAX_ONLY: "syntax alone", TWO_STEP: "two steps"}
    rows = [
        [clip, labels[name], show(found.noticed, ".1%"), show(found.exact, ".1%"), show(found.distance_mb)]
        for clip, each in results.items()
        for name, found in each.location.items()
    ]
    columns = ["clip", "detection", "noticed", "exact", "distance (macroblocks)"]
    note = "Noticed: a slice that was hit had a macroblock rejected. The first is compared with the error."
    return Table("Location of the error", columns, rows, note)


def _skip_table(results: Results) -> Table:
    shares = {"the paper": SKIPPED_SHARES} | {clip: each.skipped_share for clip, each in results.items()}
    rows = [[clip, f"{share['P']:.0%}", f"{share['B']:.0%}"] for clip, share in shares.items()]
    note = f"Over {stream.CODED_FRAMES} frames, without errors."
    return Table("Table 1: skipped macroblocks", ["clip", "P_Skip", "B_Skip"], rows, note)


def _frame_charts(lab: Lab, results: Results) -> Figure:
    panels = [
        plots.Chart(
            clip,
            range(1, FRAMES + 1),
            {name: each.frame_psnr_db[name] for name in (CLEAN, TWO_STEP, UNCONCEALED)},
            "frame",
            "luma PSNR (dB)",
        )
        for clip, each in results.items()
    ]
    return lab.save(
        plots.charts(*panels), "figures-10-11", "Figures 10 and 11: each frame, as the mean of the trials."
    )


def _typical_pictures(clip: Clip, seeds: list[int], trials: Trials) -> list[plots.Picture]:
    gains_db = [
        trial[TWO_STEP].psnr_db[SHOWN_FRAME] - trial[UNCONCEALED].psnr_db[SHOWN_FRAME] for trial in trials
    ]
    median = median_place(gains_db)
    row = []
    for name in (CLEAN, UNCONCEALED, TWO_STEP):
        hits = draw_damage(clip, None if name == CLEAN else seeds[median])
        picture = receive(clip, hits, RECEIVERS[TWO_STEP if name == CLEAN else name]())[SHOWN_FRAME]
        row.append(
            plots.Picture(f"{name}: {trials[median][name].psnr_db[SHOWN_FRAME]:.1f} dB", picture.pixels)
        )
    return row


PAPER = Paper(
    title="Detection and concealment of video errors for AVS decoder",
    citation="Yang, Huang, Li and Xiao, Journal of Image and Graphics 13(11), 2008",
    default_trials=300,
    run=run,
)
