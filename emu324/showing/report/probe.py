"""The report of a probe: each check with its evidence, captures and commands."""

from pathlib import Path
from typing import Any
from urllib.parse import quote

from emu324.showing.report.verdict import Verdict
from emu324.stored.folder import SUMMARY
from emu324.stored.probe import GROUPS, ProbeSummary
from emu324.stored.reading import file_within, read_record


def page_values(folder: Path, _kind: str) -> dict[str, Any]:
    summary = read_record(folder / SUMMARY, ProbeSummary)
    remarks = [summary.fault, "it was interrupted" * (summary.status == "interrupted"), *summary.notes]
    detail = " ".join(f"{each[0].upper()}{each[1:]}." for each in remarks if each)
    captures = {call.capture for row in summary.checks for call in row.calls if call.capture}
    groups = {title: [row for row in summary.checks if row.group == name] for name, title in GROUPS.items()}
    return {
        "title": summary.address,
        "summary": summary,
        "verdict": Verdict(summary.fault is None and summary.status == "completed", summary.tally, detail),
        "groups": {title: rows for title, rows in groups.items() if rows},
        "links": {name: f"./{quote(name)}" for name in captures if file_within(folder, name)},
    }
