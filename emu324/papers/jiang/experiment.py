"""The paper's experiment: table 3, figure 3, and what the embedding costs and carries."""

from dataclasses import dataclass
from statistics import fmean

from emu324.papers import plots
from emu324.papers.clips import Clip
from emu324.papers.jiang import readings, stream
from emu324.papers.jiang.fit import (
    LEAST_GAIN_DB,
    LOSSES,
    PUBLISHED_DB,
    Fit,
    Scores,
    fit,
    nearest_reading_claim,
    readings_table,
)
from emu324.papers.jiang.trial import (
    BEST,
    BEST_EMBEDDED,
    CEILING,
    JM,
    JM_EMBEDDED,
    PROPOSED,
    Embedding,
    measure_embedding,
    receive,
    run_trial,
)
from emu324.papers.lab import Lab, Paper, Result
from emu324.papers.statistics import is_above, mean, median_place, paired_difference, show, span
from emu324.stored.estimates import Estimate
from emu324.stored.experiment import Claim, Figure, Findings, Table

MOST_CLEAN_COST_DB = 0.85
"""The worst in table 3."""
MOST_RATE_COST = 0.01
"""What we take "without raising the bit rate" to allow."""
SHOWN_CLIP, SHOWN_FRAME = "foreman", 111


@dataclass(frozen=True, slots=True)
class Cell:
    """One clip at one loss rate, by receiver."""

    loss: float
    psnr_db: dict[str, Estimate]
    gain_db: dict[str, Estimate]
    """Over JM on the plain stream."""
    feature_gain_db: Estimate
    """Of the proposed method over JM on the same embedded stream."""


@dataclass(frozen=True, slots=True)
class ClipResults:
    embedding: Embedding
    cells: list[Cell]
    readings: dict[str, Fit]


Results = dict[str, ClipResults]
Trials = list[dict[str, list[float]]]


def run(lab: Lab) -> Findings:
    results: Results = {}
    scores: dict[readings.Reading, Scores] = {reading: {} for reading in readings.READINGS}
    figures = []
    clips = lab.clips(*PUBLISHED_DB)
    for clip in clips:
        tasks = [(clip, 0.0, 0)]
        tasks += [(clip, loss, seed) for loss in LOSSES[1:] for seed in lab.trial_seeds(clip.name, loss)]
        by_loss = _by_loss(lab, lab.run(run_trial, tasks, clip.name))
        for reading, found in scores.items():
            if reading is readings.AS_TABLE_3:
                found[clip.name] = [[{name: fmean(t[name]) for name in t} for t in cell] for cell in by_loss]
            else:
                stage = f"{clip.name}: {reading.name}"
                found[clip.name] = _by_loss(
                    lab, lab.run(readings.run_trial, [(reading, *t) for t in tasks], stage)
                )
        own = {reading.name: fit({clip.name: found[clip.name]}) for reading, found in scores.items()}
        results[clip.name] = ClipResults(measure_embedding(clip), list(map(_cell, LOSSES, by_loss)), own)
        if clip.name == SHOWN_CLIP or len(clips) == 1:
            figures.append(_figure_3(lab, clip, by_loss[-1]))
    fits = {reading.name: fit(found) for reading, found in scores.items()}
    return Findings(
        claims=[*_claims(results), *nearest_reading_claim(fits)],
        tables=[_table_3(results), _embedding_table(results), _gain_table(results), readings_table(fits)],
        figures=[*figures, _curves(lab, results)],
        parameters={
            "frames": stream.FRAMES,
            "quant": stream.QUANT,
            "intra_interval": stream.INTRA_INTERVAL,
            "slice_rows": 1,
            "level_threshold": 0,
            "losses": LOSSES,
        },
        results=dict(results),
    )


def _by_loss(lab: Lab, trials: list[Result]) -> list[list[Result]]:
    """The first is the one without loss."""
    return [trials[:1], *(trials[start : start + lab.trials] for start in range(1, len(trials), lab.trials))]


def _cell(loss: float, trials: Trials) -> Cell:
    scores = {name: [fmean(trial[name]) for trial in trials] for name in trials[0]}
    return Cell(
        loss,
        {name: mean(values) for name, values in scores.items()},
        {name: paired_difference(values, scores[JM]) for name, values in scores.items()},
        paired_difference(scores[PROPOSED], scores[JM_EMBEDDED]),
    )


def _claims(results: Results) -> list[Claim]:
    embeddings = [each.embedding for each in results.values()]
    clean_costs_db = [-each.cells[0].gain_db[PROPOSED].mean for each in results.values()]
    lossy = [cell for each in results.values() for cell in each.cells[1:]]

    def gain_claim(name: str, paper: str, gains: list[Estimate], least_db: float) -> Claim:
        count = sum(is_above(gain, least_db) for gain in gains)
        measured = f"in {count} of {len(gains)} cases; {span((gain.mean for gain in gains), '+.2f')} dB"
        return Claim(name, paper, measured, count == len(gains))

    gains = [cell.gain_db[PROPOSED] for cell in lossy]
    return [
        Claim(
            "A clean channel returns every embedded feature",
            "taken for granted",
            span((each.share_recovered for each in embeddings), ".1%"),
            all(each.share_recovered == 1 for each in embeddings),
        ),
        Claim(
            "Embedding costs little quality",
            f"0.57 to {MOST_CLEAN_COST_DB} dB without loss",
            f"{span(clean_costs_db, '.2f')} dB",
            max(clean_costs_db) <= MOST_CLEAN_COST_DB,
        ),
        Claim(
            "Embedding does not raise the bit rate",
            "said in the introduction; no figure is given",
            span((each.rate_cost for each in embeddings), "+.1%"),
            all(each.rate_cost <= MOST_RATE_COST for each in embeddings),
        ),
        gain_claim(
            "The features conceal better than JM on the same stream",
            "implied",
            [cell.feature_gain_db for cell in lossy],
            0,
        ),
        gain_claim("The method beats JM at every loss rate", "on all four clips", gains, 0),
        gain_claim("It gains as much as published", f"+{LEAST_GAIN_DB} to +5.02 dB", gains, LEAST_GAIN_DB),
    ]


def _table_3(results: Results) -> Table:
    rows = []
    for clip, each in results.items():
        for index, cell in enumerate(each.cells):
            published = ["-"] * 3
            if clip in PUBLISHED_DB:
                jm, proposed = PUBLISHED_DB[clip][index]
                published = [f"{jm:.2f}", f"{proposed:.2f}", f"{proposed - jm:+.2f}"]
            ours = [f"{cell.psnr_db[name].mean:.2f}" for name in (JM, PROPOSED)]
            rows.append([clip, f"{cell.loss:.0%}", *published, *ours, show(cell.gain_db[PROPOSED], "+.2f")])
    columns = ["clip", "loss", "paper: JM", "proposed", "gain", "ours: JM", "proposed", "gain"]
    return Table("Table 3: luma PSNR (dB)", columns, rows, "Both methods lose the same slices.")


def _embedding_table(results: Results) -> Table:
    rows = []
    for clip, each in results.items():
        found = each.embedding
        rates = [
            f"{found.plain_kbit_per_s:.1f}",
            f"{found.embedded_kbit_per_s:.1f}",
            f"{found.rate_cost:+.1%}",
        ]
        rows.append([clip, *rates, f"{found.share_carried:.1%}", f"{found.share_recovered:.1%}"])
    columns = ["clip", "plain (kbit/s)", "embedded", "cost", "features carried", "of those, recovered"]
    return Table("What embedding costs and carries", columns, rows)


def _gain_table(results: Results) -> Table:
    names = (JM_EMBEDDED, PROPOSED, CEILING, BEST, BEST_EMBEDDED)
    rows = [
        [clip, f"{cell.loss:.0%}", *(show(cell.gain_db[name], "+.2f") for name in names)]
        for clip, each in results.items()
        for cell in each.cells[1:]
    ]
    note = (
        f"'{CEILING}' is a ceiling, not a receiver: all features are handed over beside the embedded stream."
    )
    return Table("Gain over JM on the plain stream (dB)", ["clip", "loss", *names], rows, note)


def _curves(lab: Lab, results: Results) -> Figure:
    percents = [100 * loss for loss in LOSSES]
    panels = []
    for clip, each in results.items():
        series: dict[str, list[Estimate] | list[float]] = {
            name: [cell.psnr_db[name] for cell in each.cells] for name in (JM, PROPOSED, BEST)
        }
        for index, name in enumerate((JM, PROPOSED) if clip in PUBLISHED_DB else ()):
            series[f"{name}, in the paper"] = [pair[index] for pair in PUBLISHED_DB[clip]]
        panels.append(plots.Chart(clip, percents, series, "slices lost (%)", "luma PSNR (dB)"))
    return lab.save(plots.charts(*panels), "table-3", "Table 3 as curves.")


def _figure_3(lab: Lab, clip: Clip, trials: Trials) -> Figure:
    loss = LOSSES[-1]
    gains_db = [trial[PROPOSED][SHOWN_FRAME] - trial[JM][SHOWN_FRAME] for trial in trials]
    median = median_place(gains_db)
    task = (clip, loss, lab.trial_seeds(clip.name, loss)[median])
    row = [
        plots.Picture("source", stream.sent_stream(clip, False).pictures[SHOWN_FRAME].source),
        plots.Picture("without loss", receive((clip, 0.0, 0), JM)[SHOWN_FRAME]),
        *(
            plots.Picture(
                f"{name}: {trials[median][name][SHOWN_FRAME]:.1f} dB", receive(task, name)[SHOWN_FRAME]
            )
            for name in (JM, PROPOSED)
        ),
    ]
    caption = f"Figure 3: frame {SHOWN_FRAME} of {clip.name} at {loss:.0%} loss, in the trial of median gain."
    return lab.save(plots.pictures([row]), "figure-3", caption)


PAPER = Paper(
    title="Error concealment coding scheme based on data embedding for H.264/AVC",
    citation="Jiang and Guo, Computer Engineering and Applications 44(8), 2008",
    default_trials=20,
    run=run,
)
