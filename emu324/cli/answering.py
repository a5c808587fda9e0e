"""`emu324 terminal --listen --calls N`: a line and a folder for each call, and a table of them all."""

import asyncio
import csv
from collections import Counter
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from pathlib import Path

from rich.console import Console

from emu324.cli.watching import raise_for_outcome, stopping_on_signal
from emu324.controls import Controls
from emu324.device.listener import Service, serve_calls
from emu324.device.orders import Held
from emu324.errors import InputError
from emu324.showing.console.tables import plain, print_location
from emu324.showing.figures import figure
from emu324.showing.report import illustrated
from emu324.soak.outputs import safe_cell
from emu324.soak.record import DEVICE_FIGURES, FIGURES, CallRecord, record_of
from emu324.stored.folder import (
    list_as_results,
    locked,
    refuse_earlier_results,
    remove_results,
    results_folder,
)

_COLUMNS = ("call", "caller", "seed", *FIGURES, *DEVICE_FIGURES, "sip_status", "status", "cause", "fault")


class _Clerk:
    def __init__(self, service: Service, out: Path | None, force: bool, advice: str | None) -> None:
        self.console = Console()
        self.statuses: Counter[str] = Counter()
        self._service, self._out, self._force, self._advice = service, out, force, advice

    def note_ready(self, address: str, limit: int) -> None:
        # Only now, so that bad input loses nothing.
        if self._out is not None and self._force:
            remove_results(self._out)
        self.tell(f"Listening on {address}")
        self.tell(f"It takes up to {limit} calls at once.")
        if self._advice:
            self.tell(self._advice)

    def tell(self, words: str) -> None:
        self.console.print(plain(words), soft_wrap=True)

    @contextmanager
    def folder_for(self, number: int) -> Iterator[Path | None]:
        own = self._out and self._out / f"call-{number:04}"
        with results_folder(own, keep=self._service.keep) as folder:
            yield folder
        if self._out and own:
            deepest_first = sorted(own.rglob("*"), key=lambda path: -len(path.parts))
            list_as_results(self._out, (path.relative_to(self._out).as_posix() for path in deepest_first))

    def file(self, number: int, caller: str, held: Held, folder: Path | None) -> None:
        summary = held.summary
        record = CallRecord(held.status, held.fault) if summary is None else record_of(summary, 0.0)
        status = "interrupted" if summary and summary.status == "interrupted" else record.status
        self.statuses[status] += 1
        self.tell(f"Call {number} from {caller}: {status}, {record.fault or _in_brief(record.figures)}")
        if summary is not None:
            illustrated(summary, folder, keep=self._service.keep)
        if self._out is not None:
            known = {"call": number, "caller": caller, "seed": summary and summary.seed, **record.figures}
            known |= {
                "sip_status": record.sip_status,
                "status": status,
                "cause": record.cause,
                "fault": record.fault,
            }
            with (self._out / "calls.csv").open("a", encoding="utf-8", newline="") as file:
                rows = [] if file.tell() else [list(_COLUMNS)]
                csv.writer(file).writerows([*rows, [safe_cell(known.get(name)) for name in _COLUMNS]])


def _in_brief(figures: dict[str, float]) -> str:
    score = f", {figure(figures['psnr_y'], '.1f', ' dB')}" if "psnr_y" in figures else ""
    return f"{figures['call_s']:.1f} s, {figures['pictures']:.0f} pictures{score}"


def answer_many(service: Service, out: Path | None, force: bool, advice: str | None) -> None:
    if service.keep and out is None:
        raise InputError("--keep needs --out, a folder to keep the files in")
    clerk, controls = _Clerk(service, out, force, advice), Controls()
    with ExitStack() as stack:
        stack.enter_context(stopping_on_signal(controls.stop))
        if out is not None:
            stack.enter_context(locked(out))
            if not force:
                refuse_earlier_results(out)
        asyncio.run(serve_calls(service, clerk, controls))
    counts = ", ".join(f"{count} {status}" for status, count in clerk.statuses.items())
    clerk.tell(f"{clerk.statuses.total()} calls{': ' * bool(counts)}{counts}")
    if out is not None and clerk.statuses:
        print_location(clerk.console, out)
    faults = clerk.statuses.total() - clerk.statuses["passed"]
    raise_for_outcome(
        "interrupted" if controls.stopped else "completed",
        f"{faults} of {clerk.statuses.total()} calls did not pass" if faults else None,
    )
