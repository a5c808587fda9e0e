"""Gathers a soak's summary from its journal, in one pass."""

import heapq
import shlex
from collections import Counter, defaultdict
from collections.abc import Iterator
from dataclasses import dataclass, field
from functools import partial
from itertools import groupby

from channel.models.settings import SEEDED
from emu324.soak.configurations import configuration_words
from emu324.soak.journal import Journal
from emu324.soak.night import NightTally
from emu324.soak.plan import Plan
from emu324.soak.record import DEVICE_FIGURES, FAULT_FIGURES, FIGURES, CallRecord, local_time
from emu324.stored.estimates import Sample
from emu324.stored.soak import (
    CONFIGURATION_KEY,
    WORST_CALLS,
    CaseSummary,
    NotableCall,
    SoakSummary,
    compared_key,
    still_name,
)
from scenarios import to_arguments

LISTED_FAULTS = 100
"""calls.csv and junit.xml have them all."""


@dataclass(slots=True)
class _Tally:
    calls: int = 0
    faults: int = 0
    figures: defaultdict[str, Sample] = field(default_factory=lambda: defaultdict(Sample))
    gain_db: Sample = field(default_factory=Sample)

    def add(self, record: CallRecord, baseline: CallRecord | None) -> None:
        self.calls += 1
        self.faults += record.status != "passed"
        for name, value in () if record.is_our_fault else record.figures.items():
            self.figures[name].add(value)
        if baseline is not None and "psnr_y" in record.figures and "psnr_y" in baseline.figures:
            self.gain_db.add(record.figures["psnr_y"] - baseline.figures["psnr_y"])

    def summary(self, keys: dict[str, str]) -> CaseSummary:
        names = (*FIGURES, *DEVICE_FIGURES, *FAULT_FIGURES)
        figures = {name: estimate for name in names if (estimate := self.figures[name].estimate())}
        return CaseSummary(keys, self.calls, self.faults, figures, self.gain_db.estimate())


def summarise(plan: Plan, journal: Journal, wall_s: float) -> SoakSummary:
    baseline_method = baseline_method_of(plan)
    partners = partners_of(plan, baseline_method)
    tallies = [_Tally() for _ in plan.cases]
    statuses: Counter[str] = Counter()
    versions: Counter[str] = Counter()
    worst: list[tuple[int, int, CallRecord]] = []
    faults: list[tuple[int, int, CallRecord]] = []
    night = NightTally(plan, journal.count(plan.seeds)) if plan.device else None
    unfired = 0
    call_s = memory_mb = work_ms = 0.0
    for seed, rows in groupby(journal.records(plan.seeds), key=lambda row: row[0]):
        records = {number: record for _, number, record in rows}
        for number, record in records.items():
            tallies[number].add(record, records.get(partners[number]) if number in partners else None)
            if night is not None:
                night.add(seed, record, partial(_notable, plan, seed, number, record))
            statuses[record.status] += 1
            versions[record.version] += 1
            unfired += bool(record.figures.get("faults_unfired"))
            call_s += record.figures.get("call_s", 0.0)
            memory_mb = max(memory_mb, record.peak_memory_mb or 0.0)
            work_ms = max(work_ms, record.receive_ms_p99 or 0.0)
            if record.status != "passed" and len(faults) < LISTED_FAULTS:
                faults.append((seed, number, record))
        scored = [
            (seed, number, record)
            for number, record in records.items()
            if "psnr_y" in record.figures and not record.is_our_fault
        ]
        worst = heapq.nsmallest(WORST_CALLS, worst + scored, key=lambda row: row[2].figures["psnr_y"])
    is_whole = statuses.total() == len(plan)
    return SoakSummary(
        seed=plan.scenario.seed,
        scenario=plan.scenario.to_keys(),
        sweeps=plan.sweeps,
        command=_command(plan),
        status="interrupted" if not is_whole else "failed" if faults else "completed",
        planned=len(plan),
        calls=statuses.total(),
        statuses=dict(statuses),
        call_s=round(call_s, 3),
        wall_s=round(wall_s, 3),
        peak_memory_mb=memory_mb or None,
        receive_ms_p99=work_ms or None,
        baseline_method=baseline_method,
        cases=[tally.summary(case.keys) for tally, case in zip(tallies, plan.cases, strict=True)],
        worst=[_notable(plan, *row) for row in worst],
        faults=[_notable(plan, *row) for row in faults],
        closed_loop=_is_closed_loop(plan),
        versions=dict(versions),
        audio_codecs=sorted({case.scenario.audio.codec for case in plan.cases} - {"none"}),
        notes=[*_notes(plan, versions, unfired), *(night.notes() if night else ())],
        device=night.summary() if night else None,
    )


def _is_closed_loop(plan: Plan) -> bool:
    return any(case.scenario.call.feedback for case in plan.cases)


def _notes(plan: Plan, versions: Counter[str], unfired: int) -> Iterator[str]:
    if unfired:
        yield f"In {unfired} of {versions.total()} calls one of the scenario's faults never fired."
    if len(versions) > 1:
        shares = ", ".join(f"{count} by {version}" for version, count in versions.items())
        yield f"The calls were made by different versions of emu324 ({shares}), and the figures mix them."
    if baseline_method_of(plan) and _is_closed_loop(plan):
        yield "Closed-loop: the cases meet the same errors, but feedback makes each send different bits."
    scenarios = [case.scenario for case in plan.cases]
    if len(plan.seeds) > 1 and any(
        each.has_pattern and each.channel.pattern_offset != SEEDED for each in scenarios
    ):
        yield "The pattern starts at the same place for every seed, so the intervals leave out its variety."


def baseline_method_of(plan: Plan) -> str | None:
    """Or configuration. As it was written in the sweep: FFmpeg if it is there, else the first."""
    methods = plan.sweeps.get(compared_key(plan.sweeps), [])
    if len(methods) < 2:
        return None
    return next((method for method in methods if method.lower() == "ffmpeg"), methods[0])


def partners_of(plan: Plan, baseline_method: str | None) -> dict[int, int]:
    """For each case of another method, the case that differs from it only in using the baseline."""
    if baseline_method is None:
        return {}
    numbers = {tuple(case.keys.values()): number for number, case in enumerate(plan.cases)}
    key = compared_key(plan.sweeps)
    return {
        number: numbers[tuple((case.keys | {key: baseline_method}).values())]
        for number, case in enumerate(plan.cases)
        if case.keys[key] != baseline_method
    }


def _notable(plan: Plan, seed: int, case_number: int, record: CallRecord) -> NotableCall:
    return NotableCall(
        seed,
        plan.cases[case_number].keys,
        record.status,
        record.fault,
        record.figures.get("psnr_y"),
        plan.command_for(seed, case_number),
        local_time(record.started_at),
        record.captures,
        still_name(seed, case_number) if plan.device else None,
    )


def _command(plan: Plan) -> str:
    methods = [case.scenario.receiver.method for case in plan.cases]
    command = "compare" if plan.configurations else "soak"
    words = ["emu324", command, *to_arguments(plan.scenario, methods), "--calls", str(len(plan.seeds))]
    for key, values in plan.sweeps.items():
        if key != CONFIGURATION_KEY:
            words += ["--sweep", f"{key}={','.join(values)}"]
    words += configuration_words(plan.configurations)
    if (device := plan.device) is not None:
        words += [*device.words(), "--concurrent", str(device.concurrent), "--rate", f"{device.rate:g}"]
    return shlex.join([*words, "--out", "DIR"])
