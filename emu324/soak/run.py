"""Runs a soak: submits the calls that its journal lacks, commits each as it ends, then writes the results."""

import hashlib
import math
from collections.abc import Callable, Iterator
from concurrent.futures import FIRST_COMPLETED, CancelledError, Future, wait
from contextlib import ExitStack, contextmanager
from dataclasses import dataclass, field
from functools import partial
from pathlib import Path
from time import perf_counter, sleep

from emu324.controls import Controls
from emu324.cores import job_count
from emu324.errors import InputError, RunError
from emu324.soak.captures import CaptureShelf
from emu324.soak.executors import cluster_workers, local_workers
from emu324.soak.jobs import POLL_S, Jobs, parcel_name
from emu324.soak.journal import Journal, best_encoder, open_journal
from emu324.soak.outputs import write_outputs
from emu324.soak.plan import Plan
from emu324.soak.record import CallRecord, Finished
from emu324.soak.summary import summarise
from emu324.stored.folder import locked
from emu324.stored.soak import SoakSummary

DEFAULT_TIMEOUT_S = 120.0
MAX_TIMEOUT_S = 1e6
"""Within the milliseconds that `poll` can count."""


@dataclass(frozen=True, slots=True)
class SoakOptions:
    jobs: int | None = None
    scheduler: str | None = None
    timeout_s: float = DEFAULT_TIMEOUT_S
    """How long a call may make no progress before it counts as hung."""
    force: bool = False
    controls: Controls = field(default_factory=Controls)
    on_progress: Callable[[float, int], None] | None = None
    """Told how many calls are done, with fractions for those under way, and how many went wrong."""
    on_listening: Callable[[str], object] = lambda address: None
    """Told the address at which a soak answers its own calls, once it does."""


def run_soak(plan: Plan, folder: Path, options: SoakOptions) -> SoakSummary:
    with soaked(plan, folder, options) as (journal, summary):
        write_outputs(folder, journal, summary)
    return summary


@contextmanager
def soaked(plan: Plan, folder: Path, options: SoakOptions) -> Iterator[tuple[Journal, SoakSummary]]:
    """Makes the calls, and holds the folder and its journal while the caller reads them."""
    if options.jobs is not None and options.scheduler is not None:
        raise InputError("give --jobs or --scheduler, not both")
    if not 0 < options.timeout_s <= MAX_TIMEOUT_S:
        raise InputError(f"--timeout is a number of seconds above 0, not {options.timeout_s}")
    started_s, identity = perf_counter(), plan.identity
    name = hashlib.sha256(ascii((identity, folder.absolute())).encode()).hexdigest()
    parcels = {parcel_name(method): parcel.octets for method, parcel in plan.parcels.items()}
    if options.scheduler is None:
        jobs = job_count(options.jobs)
        place = local_workers(jobs, jobs if plan.device is None else plan.device.concurrent, parcels)
    elif plan.device is not None and plan.device.addresses.listen is not None:
        raise InputError("--listen cannot go with --scheduler, as one machine must hold both ends of a call")
    else:
        place = cluster_workers(name, options.scheduler, plan.digests, parcels)
    with locked(folder), ExitStack() as running:
        workers = running.enter_context(place)
        if options.force:
            # Before anything is discarded, since this is where a bad address shows.
            Jobs(name, plan.with_encoder(best_encoder()), workers, options.timeout_s).prepare(
                options.controls
            )
        with open_journal(folder, plan, force=options.force) as journal:
            plan = journal.plan
            _Dispatcher(Jobs(name, plan, workers, options.timeout_s), folder, journal, options).run()
            running.close()
            yield journal, summarise(plan, journal, perf_counter() - started_s)


class _Dispatcher:
    def __init__(self, jobs: Jobs, folder: Path, journal: Journal, options: SoakOptions) -> None:
        self._jobs, self._plan, self._journal, self._options = jobs, jobs.plan, journal, options
        self._running: dict[Future[Finished], tuple[int, int]] = {}
        self._shares: dict[tuple[int, int], float] = {}
        self._done, self._faults = journal.count_settled(self._plan.seeds), 0
        self._window, self._apart_s = jobs.workers.window, 0.0
        self._captures: CaptureShelf | None = None
        if (device := self._plan.device) is not None:
            self._window, self._apart_s = device.concurrent, 1 / device.rate
            self._captures = CaptureShelf(
                folder, (record for *_, record in journal.records(self._plan.seeds))
            )

    def run(self) -> None:
        waiting = (call for call in self._plan if not self._journal.is_settled(*call))
        call = next(waiting, None)
        if call is not None and (address := self._jobs.prepare(self._options.controls)):
            self._options.on_listening(address)
        due_s = -math.inf
        while not self._options.controls.stopped:
            while (
                call is not None and len(self._running) < self._window and (now_s := perf_counter()) >= due_s
            ):
                self._running[self._submit(*call)] = call
                # Calls that had to wait for room do not then come in a rush.
                due_s = (due_s if now_s - due_s < min(self._apart_s / 2, POLL_S) else now_s) + self._apart_s
                call = next(waiting, None)
            if self._options.on_progress is not None:
                self._options.on_progress(self._done + sum(self._shares.copy().values()), self._faults)
            has_room = call is not None and len(self._running) < self._window
            wait_s = min(POLL_S, max(0.0, due_s - perf_counter())) if has_room else POLL_S
            if self._running:
                for future in wait(self._running, wait_s, FIRST_COMPLETED).done:
                    self._commit(*self._running.pop(future), _result(future))
            elif call is None:
                return
            else:
                sleep(wait_s)

    def _submit(self, seed: int, case_number: int) -> Future[Finished]:
        duration_s = self._plan.cases[case_number].scenario.call.duration_s
        on_progress = partial(self._note_share, (seed, case_number), duration_s)
        wants_capture = self._captures is not None and self._captures.has_room
        return self._jobs.workers.submit(
            self._jobs.make(seed, case_number, wants_capture=wants_capture), on_progress
        )

    def _note_share(self, call: tuple[int, int], duration_s: float, bearer_s: float) -> None:
        self._shares[call] = min(1.0, bearer_s / duration_s)

    def _commit(self, seed: int, case_number: int, finished: Finished) -> None:
        record, captures, still = finished
        if record.status == "refused":
            raise InputError(record.fault)
        if self._captures is not None:
            case = f"-case-{case_number + 1}" if self._plan.sweeps else ""
            self._captures.keep(f"seed-{seed}{case}", record, captures)
        self._journal.add(seed, case_number, record, still)
        self._shares.pop((seed, case_number), None)
        self._done += 1
        self._faults += record.status != "passed"


def _result(future: Future[Finished]) -> Finished:
    try:
        return future.result()
    except CancelledError:
        raise RunError("the scheduler was lost; the same command resumes the soak") from None
    except Exception as error:
        return Finished(CallRecord("crashed", f"its worker failed: {error!r}"))
