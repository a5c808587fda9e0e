"""A soak in the terminal: its progress, and its closing table."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager

from rich.console import Console
from rich.progress import TimeElapsedColumn

from emu324.showing.console.progress import BATCH_LINES_APART_S, LogTimer, progress_bar
from emu324.showing.console.tables import plain, plain_table
from emu324.showing.figures import UNKNOWN, figure
from emu324.showing.night import TIMES, clock_time, share
from emu324.stored.estimates import Estimate
from emu324.stored.soak import CaseSummary, DeviceSummary, NotableCall, SoakSummary

PRINTED_CALLS = 3

_Columns = dict[str, Callable[[CaseSummary], str]]


@contextmanager
def soak_progress(console: Console, planned: int) -> Iterator[Callable[[float, int], None]]:
    timer = LogTimer(console, BATCH_LINES_APART_S)
    with progress_bar(console, TimeElapsedColumn()) as progress:
        task = progress.add_task("starting", total=planned)

        def update(done: float, faults: int) -> None:
            text = f"{int(done)} of {planned} calls, {done / planned:.0%}"
            if faults:
                text += f", {faults} did not pass"
            progress.update(task, completed=done, description=text)
            if timer.take_turn():
                console.print(text)

        yield update


def print_soak(console: Console, summary: SoakSummary) -> None:
    facts = (
        f"{summary.calls} of {summary.planned} calls, {summary.call_s:g} s of media in {summary.wall_s:.1f} s"
    )
    memory = figure(summary.peak_memory_mb, ".0f", " MB")
    console.print(plain(f"{summary.scenario['name']}: {facts}, peak memory {memory}", "bold"), soft_wrap=True)
    if summary.device is not None and summary.calls:
        _print_device(console, summary.device)
    # Two tables, so that each fits 80 columns.
    for columns in (_picture_columns(summary), _TIME_COLUMNS):
        _print_table(console, summary, columns)
    console.print("Means over calls, with 95% confidence intervals.", style="dim")
    for note in summary.notes:
        console.print(plain(note, "yellow"), soft_wrap=True)
    if summary.faults:
        _print_calls(console, "Calls that did not pass", summary.faults)
    elif summary.calls > 1 and summary.worst:
        _print_calls(console, "Worst calls", summary.worst)


def _print_device(console: Console, device: DeviceSummary) -> None:
    whole = device.whole
    set_up = f"{whole.set_up} of {whole.judged} calls to {device.address} were set up"
    dropped = f"{whole.dropped} of those dropped ({share(whole.dropped, whole.set_up)})"
    also = f", and {dropped}" if whole.set_up else ""
    console.print(plain(f"{set_up} ({share(whole.set_up, whole.judged)}){also}."), soft_wrap=True)
    times = plain_table("", "median", "90%", "99%", "worst")
    for name, (label, form) in TIMES.items():
        if ranks := whole.times.get(name):
            times.add_row(
                label, *(figure(each, form) for each in (ranks.p50, ranks.p90, ranks.p99, ranks.max))
            )
    causes = plain_table("Did not pass", "calls", "first", "last")
    for cause in device.causes:
        moments = clock_time(cause.first.started_at), clock_time(cause.last_at)
        causes.add_row(plain(cause.cause), str(cause.calls), *moments)
    findings = plain_table("Findings", "of", "severity", "calls")
    for found in device.findings:
        if found.whose != "ours" and found.severity != "note":
            findings.add_row(found.kind, found.whose, found.severity, str(found.calls))
    for table in (times, causes, findings):
        if table.row_count:
            console.print(table, "")


def _print_table(console: Console, summary: SoakSummary, columns: _Columns) -> None:
    known = {
        name: cell for name, cell in columns.items() if any(cell(case) != UNKNOWN for case in summary.cases)
    }
    table = plain_table("\n".join(key.rpartition(".")[2] for key in summary.sweeps), *known)
    for case in summary.cases:
        cells = (cell(case) for cell in known.values())
        table.add_row(plain(" ".join(case.keys.values()) or "all"), *map(plain, cells))
    if known:
        console.print(table)


def _picture_columns(summary: SoakSummary) -> _Columns:
    return {
        "PSNR-Y\ndB": lambda case: _interval(case.figures.get("psnr_y"), ".2f"),
        f"over\n{summary.baseline_method}": lambda case: _interval(case.gain_db, "+.2f"),
        "without\nerrors": lambda case: _mean(case, "psnr_y_clean", ".2f"),
        "5th\npct.": lambda case: _mean(case, "psnr_y_p5", ".2f"),
        "U\ndB": lambda case: _mean(case, "psnr_u", ".1f"),
        "V\ndB": lambda case: _mean(case, "psnr_v", ".1f"),
        "false\ncolour": lambda case: _mean(case, "false_colour", ".1%"),
    }


_TIME_COLUMNS: _Columns = {
    "delay\nms": lambda case: _mean(case, "delay_ms", ".0f"),
    "late\npictures": lambda case: _mean(case, "late", ".1f"),
    "frozen\ns": lambda case: _mean(case, "freeze_s", ".2f"),
    "recovery\ns": lambda case: _mean(case, "recovery_s_mean", ".2f"),
    "set-up\ns": lambda case: _mean(case, "setup_s", ".2f"),
    "not\npassed": lambda case: str(case.faults or UNKNOWN),
}


def _mean(case: CaseSummary, name: str, form: str) -> str:
    return figure(case.figures[name].mean, form) if name in case.figures else UNKNOWN


def _interval(estimate: Estimate | None, form: str) -> str:
    return UNKNOWN if estimate is None else estimate.text(form, gap="")


def _print_calls(console: Console, heading: str, calls: list[NotableCall]) -> None:
    console.print(f"{heading}:", style="bold")
    for call in calls[:PRINTED_CALLS]:
        what = f"{call.status}: {call.fault}" if call.fault else figure(call.psnr_y, ".2f", " dB")
        console.print(plain(f"  seed {call.seed}, {what}"), soft_wrap=True)
        console.print(plain(f"    {call.command}", "dim"), soft_wrap=True)
