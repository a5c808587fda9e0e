"""A soak's calls as flat rows, for calls.csv and for Python."""

from collections.abc import Callable, Iterator
from itertools import groupby
from typing import Any

from emu324.soak.journal import Journal
from emu324.soak.plan import Plan
from emu324.soak.record import DEVICE_FIGURES, FAULT_FIGURES, FIGURES, CallRecord, local_time
from emu324.soak.summary import baseline_method_of, partners_of

Row = dict[str, Any]

_OF_A_REAL_CALL: dict[str, Callable[[CallRecord], object]] = {
    "started_at": lambda record: local_time(record.started_at),
    "sip_status": lambda record: record.sip_status,
    "cause": lambda record: record.cause,
    "findings": lambda record: " ".join(record.devices_findings) or None,
    "capture": lambda record: " ".join(record.captures) or None,
}


def columns(plan: Plan) -> list[str]:
    gain = ["gain_db"] if baseline_method_of(plan) else []
    faults = FAULT_FIGURES if plan.parcels or any(case.scenario.faults for case in plan.cases) else ()
    real = () if plan.device is None else (*DEVICE_FIGURES, *_OF_A_REAL_CALL)
    return ["seed", *plan.sweeps, *FIGURES, "status", "fault", "command", "version", *gain, *real, *faults]


def rows(journal: Journal) -> Iterator[Row]:
    """Each has every one of the `columns`, with None for what is not known. Swept values are as written."""
    plan = journal.plan
    names, partners = columns(plan), partners_of(plan, baseline_method_of(plan))
    for seed, calls in groupby(journal.records(plan.seeds), key=lambda call: call[0]):
        records = {number: record for _, number, record in calls}
        scores_db = {
            number: each.figures["psnr_y"] for number, each in records.items() if "psnr_y" in each.figures
        }
        for number, record in records.items():
            case, partner = plan.cases[number], partners.get(number, number)
            known: Row = {"seed": seed, **case.keys, **record.figures}
            known |= {"status": record.status, "fault": record.fault, "version": record.version}
            if plan.device is not None:
                known |= {name: read(record) for name, read in _OF_A_REAL_CALL.items()}
            if record.fault:
                known["command"] = plan.command_for(seed, number)
            if number in scores_db and partner in scores_db:
                known["gain_db"] = round(scores_db[number] - scores_db[partner], 6)
            yield {name: known.get(name) for name in names}
