"""Runs a soak: submits the calls that its journal lacks, commits each as it ends, then writes the results."""

import hashlib
from collections.abc import Callable, Iterator
from concurrent.futures import FIRST_COMPLETED, CancelledError, Future, wait
from contextlib import ExitStack, contextmanager
from dataclasses import dataclass, field
from functools import partial
from itertools import islice
from pathlib import Path
from time import perf_counter

from emu324.controls import Controls
from emu324.cores import job_count
from emu324.errors import InputError, RunError
from emu324.soak.executors import Workers, cluster_workers, local_workers
from emu324.soak.journal import Journal, open_journal
from emu324.soak.outputs import write_outputs
from emu324.soak.plan import Plan
from emu324.soak.record import CallRecord
from emu324.soak.summary import summarise
from emu324.soak.worker import Job, run_job
from emu324.stored.folder import locked
from emu324.stored.soak import SoakSummary

DEFAULT_TIMEOUT_S = 120.0
MAX_TIMEOUT_S = 1e6
"""Within the milliseconds that `poll` can count."""
POLL_S = 0.2
DRAINING_S = 300.0
"""More than a full queue, the longest delays and hanging up can add to a call."""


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
    parcels = {_parcel_name(method): parcel.octets for method, parcel in plan.parcels.items()}
    if options.scheduler is None:
        place = local_workers(name, job_count(options.jobs), parcels)
    else:
        place = cluster_workers(name, options.scheduler, plan.digests, parcels)
    with locked(folder), ExitStack() as running:
        workers = running.enter_context(place)
        with open_journal(folder, plan, force=options.force) as journal:
            plan = journal.plan
            _Dispatcher(name, plan, journal, workers, options).run()
            running.close()
            yield journal, summarise(plan, journal, perf_counter() - started_s)


def _parcel_name(method: str) -> str:
    return f"plugins/{method}"


class _Dispatcher:
    def __init__(
        self, name: str, plan: Plan, journal: Journal, workers: Workers, options: SoakOptions
    ) -> None:
        self._name, self._plan, self._journal = name, plan, journal
        self._workers, self._options = workers, options
        self._running: dict[Future[CallRecord], tuple[int, int]] = {}
        self._shares: dict[tuple[int, int], float] = {}
        self._done, self._faults = journal.count_settled(plan.seeds), 0

    def run(self) -> None:
        waiting = (call for call in self._plan if not self._journal.is_settled(*call))
        while not self._options.controls.stopped:
            for call in islice(waiting, self._workers.window - len(self._running)):
                self._running[self._submit(*call)] = call
            if self._options.on_progress is not None:
                self._options.on_progress(self._done + sum(self._shares.copy().values()), self._faults)
            if not self._running:
                return
            for future in wait(self._running, POLL_S, FIRST_COMPLETED).done:
                self._commit(*self._running.pop(future), _result(future))

    def _submit(self, seed: int, case_number: int) -> Future[CallRecord]:
        scenario, workers = self._plan.cases[case_number].with_seed(seed), self._workers
        shipped = {
            key: workers.names[path] for key, path in scenario.files().items() if path in workers.names
        }
        longest_s = scenario.call.duration_s + scenario.call.setup_timeout_s + DRAINING_S
        method = scenario.receiver.method
        parcel = _parcel_name(method) if method in self._plan.parcels else None
        job = Job(self._name, scenario.to_keys(), shipped, self._options.timeout_s, longest_s, parcel)
        on_progress = partial(self._note_share, (seed, case_number), scenario.call.duration_s)
        task: Callable[..., CallRecord] = run_job
        return workers.executor.submit(task, job, workers.files, on_progress if workers.is_local else None)

    def _note_share(self, call: tuple[int, int], duration_s: float, bearer_s: float) -> None:
        self._shares[call] = min(1.0, bearer_s / duration_s)

    def _commit(self, seed: int, case_number: int, record: CallRecord) -> None:
        if record.status == "refused":
            raise InputError(record.fault)
        self._journal.add(seed, case_number, record)
        self._shares.pop((seed, case_number), None)
        self._done += 1
        self._faults += record.status != "passed"


def _result(future: Future[CallRecord]) -> CallRecord:
    try:
        return future.result()
    except CancelledError:
        raise RunError("the scheduler was lost; the same command resumes the soak") from None
    except Exception as error:
        return CallRecord("crashed", f"its worker failed: {error!r}")
