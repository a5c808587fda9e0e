"""The files that a soak writes from its journal: calls.csv, junit.xml and summary.json."""

import csv
from dataclasses import asdict
from pathlib import Path
from typing import TextIO
from xml.etree.ElementTree import Element, SubElement, tostring
from xml.sax.saxutils import quoteattr

from emu324.soak.journal import Journal
from emu324.soak.plan import Plan
from emu324.soak.record import OUR_FAULTS, CallRecord
from emu324.soak.rows import columns, rows
from emu324.soak.stills import write_stills
from emu324.stored.folder import SUMMARY, replacing, write_json
from emu324.stored.soak import SoakSummary

_FORMULA_OPENERS = ("=", "+", "-", "@", "\t", "\r")


def write_outputs(folder: Path, journal: Journal, summary: SoakSummary) -> None:
    with replacing(folder / "calls.csv") as file:
        _write_rows(file, journal)
    with replacing(folder / "junit.xml") as file:
        _write_junit(file, journal.plan, journal, summary)
    write_stills(folder, journal.stills())
    write_json(folder / SUMMARY, asdict(summary))


def _write_rows(file: TextIO, journal: Journal) -> None:
    writer = csv.writer(file)
    writer.writerow(columns(journal.plan))
    writer.writerows(map(safe_cell, row.values()) for row in rows(journal))


def safe_cell(value: object) -> object:
    """A spreadsheet must not take the user's text for a formula."""
    return f"'{value}" if isinstance(value, str) and value.startswith(_FORMULA_OPENERS) else value


def _write_junit(file: TextIO, plan: Plan, journal: Journal, summary: SoakSummary) -> None:
    errors = sum(summary.statuses.get(status, 0) for status in OUR_FAULTS)
    failures = summary.calls - summary.statuses.get("passed", 0) - errors
    name = quoteattr(_printable(plan.scenario.name))
    file.write('<?xml version="1.0" encoding="UTF-8"?>\n<testsuites>\n')
    file.write(f'<testsuite name={name} tests="{summary.calls}" failures="{failures}" errors="{errors}">\n')
    for seed, number, record in journal.records(plan.seeds):
        file.write(tostring(_test_case(plan, seed, number, record), encoding="unicode") + "\n")
    file.write("</testsuite>\n</testsuites>\n")


def _test_case(plan: Plan, seed: int, number: int, record: CallRecord) -> Element:
    case = plan.cases[number]
    group = " ".join([case.scenario.name, *(f"{key}={value}" for key, value in case.keys.items())])
    test = Element(
        "testcase", classname=_printable(group), name=f"seed {seed}", time=f"{record.wall_s or 0:.3f}"
    )
    if record.fault:
        tag = "error" if record.is_our_fault else "failure"
        fault = SubElement(test, tag, type=record.status, message=_printable(record.fault))
        fault.text = _printable(plan.command_for(seed, number))
    if record.captures:
        # Jenkins and GitLab offer a file that is named in this way.
        SubElement(test, "system-out").text = "\n".join(f"[[ATTACHMENT|{each}]]" for each in record.captures)
    return test


def _printable(text: str) -> str:
    """XML cannot hold control characters, even escaped."""
    return "".join(each if each.isprintable() else "?" for each in text)
