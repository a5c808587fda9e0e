"""Where a soak's jobs run. Both places take them alike, so the soak itself has one code path."""

import asyncio
import math
import warnings
from collections import Counter
from collections.abc import Iterator, Mapping, Sequence
from concurrent.futures import Executor, Future, ThreadPoolExecutor
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Any, Protocol

from codec.media.images import files_of
from emu324.errors import InputError
from emu324.extras import require_extra
from emu324.soak.record import Finished
from emu324.soak.worker import Job, Nursery, OnProgress, end_soak, prepare_worker, run_job

CONNECT_TIMEOUT_S = 10
MAX_SHIPPED_OCTETS = 1 << 30
CLUSTER_WINDOW = 64
"""The fewest jobs kept queued, as workers may join later."""


class Workers(Protocol):
    window: int
    """How many jobs to keep submitted."""
    names: Mapping[Path, str]
    """What each file was shipped as; empty where the workers read our disk."""

    def prepare(self, jobs: Sequence[Job], calls_at_once: int) -> list[Future[str | None]]:
        """For so many real calls at once. Each gives the address that it answers them at, if any."""

    def submit(self, job: Job, on_progress: OnProgress) -> Future[Finished]: ...


class _Local:
    def __init__(self, executor: Executor, nursery: Nursery, jobs: int) -> None:
        self.window = 2 * jobs
        self.names: Mapping[Path, str] = {}
        self._executor, self._nursery, self._jobs = executor, nursery, jobs

    def prepare(self, jobs: Sequence[Job], calls_at_once: int) -> list[Future[str | None]]:
        return [self._executor.submit(self._nursery.prepare, jobs, min(self._jobs, calls_at_once))]

    def submit(self, job: Job, on_progress: OnProgress) -> Future[Finished]:
        return self._executor.submit(self._nursery.call, job, on_progress)


class _Cluster:
    def __init__(self, client: Any, files: object, names: Mapping[Path, str]) -> None:
        self.window = max(CLUSTER_WINDOW, 4 * sum(client.nthreads().values()))
        self.names = names
        self.executors = {"": client.get_executor(pure=False)}
        """For any worker, and for each that was prepared."""
        self._client, self._files = client, files
        self._threads: dict[str, int] = {}
        self._running: dict[Future[Finished], str] = {}

    def prepare(self, jobs: Sequence[Job], calls_at_once: int) -> list[Future[str | None]]:
        self._threads = self._client.nthreads()
        if not self._threads:
            raise InputError("the Dask scheduler has no workers to make the calls")
        share, preparing = calls_at_once / sum(self._threads.values()), []
        for worker, threads in self._threads.items():
            executor = self._client.get_executor(pure=False, workers=[worker], allow_other_workers=True)
            self.executors[worker] = executor
            processes = min(threads, math.ceil(share * threads))
            preparing.append(executor.submit(prepare_worker, jobs, self._files, processes))
        return preparing

    def submit(self, job: Job, on_progress: OnProgress) -> Future[Finished]:
        """Dask does not count a task that waits as load, so real calls are shared out here."""
        self._running = {future: worker for future, worker in self._running.items() if not future.done()}
        calls = Counter(self._running.values())
        worker = min(self._threads, key=lambda each: calls[each] / self._threads[each], default="")
        future: Future[Finished] = self.executors[worker].submit(run_job, job, self._files)
        if worker:
            self._running[future] = worker
        return future


@contextmanager
def local_workers(jobs: int, threads: int, parcels: Mapping[str, bytes]) -> Iterator[Workers]:
    """`jobs` is the most processes. Each call that is under way has one of the `threads` waiting for it."""
    nursery = Nursery(parcels)
    with ThreadPoolExecutor(threads) as executor:
        try:
            yield _Local(executor, nursery, jobs)
        finally:
            executor.shutdown(wait=False, cancel_futures=True)
            nursery.close()


@contextmanager
def cluster_workers(
    soak: str, address: str, digests: Mapping[Path, str], parcels: Mapping[str, bytes]
) -> Iterator[Workers]:
    require_extra("cluster", "--scheduler")
    from distributed import Client

    sent = {
        f"{digest}/{file.relative_to(path.parent)}": file
        for path, digest in digests.items()
        for file in files_of(path)
    }
    if (
        sum(file.stat().st_size for file in sent.values()) + sum(map(len, parcels.values()))
        > MAX_SHIPPED_OCTETS
    ):
        raise InputError(f"the files for a cluster may hold at most {MAX_SHIPPED_OCTETS >> 20} MiB in all")
    # A file keeps its own name, which may give a raw video's size.
    names = {path: f"{digest}/{path.name}" for path, digest in digests.items()}
    try:
        client: Any = Client(address, timeout=CONNECT_TIMEOUT_S, set_as_default=False)  # type: ignore[no-untyped-call]
    except (OSError, ValueError) as error:
        raise InputError(f"no Dask scheduler answers at {address}: {error}") from None
    with client:
        # A task's result, unlike scattered data, is made again if the workers that hold it die.
        with warnings.catch_warnings():
            warnings.filterwarnings("ignore", "Sending large graph")
            contents = {name: file.read_bytes() for name, file in sent.items()}
            files = client.submit(dict, {**contents, **parcels}, pure=False)
        cluster = _Cluster(client, files, names)
        try:
            yield cluster
        finally:
            with suppress(OSError, RuntimeError):
                for executor in cluster.executors.values():
                    executor.shutdown(wait=False)
                client.run(_end_in_a_thread, soak, on_error="ignore")


async def _end_in_a_thread(soak: str) -> None:
    """Hanging up takes seconds, for which a worker's own loop must not stand still."""
    await asyncio.to_thread(end_soak, soak)
