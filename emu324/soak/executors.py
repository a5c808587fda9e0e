"""Where a soak's jobs run. Both places offer a standard executor, so the soak itself has one code path."""

import warnings
from collections.abc import Iterator, Mapping
from concurrent.futures import Executor, ThreadPoolExecutor
from contextlib import contextmanager, suppress
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from emu324.errors import InputError
from emu324.soak.worker import end_soak

CONNECT_TIMEOUT_S = 10
MAX_SHIPPED_OCTETS = 1 << 30
CLUSTER_WINDOW = 64
"""The fewest jobs kept queued, as workers may join later."""


@dataclass(frozen=True, slots=True)
class Workers:
    executor: Executor
    window: int
    """How many jobs to keep submitted."""
    files: object
    """What `run_job` takes as its files: the mapping, or Dask's future for it."""
    names: Mapping[Path, str]
    """What each file was shipped as; empty where the workers read our disk."""
    is_local: bool


@contextmanager
def local_workers(soak: str, jobs: int, parcels: Mapping[str, bytes]) -> Iterator[Workers]:
    executor = ThreadPoolExecutor(jobs)
    try:
        yield Workers(executor, 2 * jobs, parcels, {}, is_local=True)
    finally:
        executor.shutdown(wait=False, cancel_futures=True)
        end_soak(soak)
        executor.shutdown()
        # A job that began just as the first was ended has made a nursery of its own.
        end_soak(soak)


@contextmanager
def cluster_workers(
    soak: str, address: str, digests: Mapping[Path, str], parcels: Mapping[str, bytes]
) -> Iterator[Workers]:
    try:
        from distributed import Client
    except ImportError:
        raise InputError("--scheduler needs Dask: install emu324[cluster]") from None
    if sum(path.stat().st_size for path in digests) + sum(map(len, parcels.values())) > MAX_SHIPPED_OCTETS:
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
            contents = {name: path.read_bytes() for path, name in names.items()}
            files = client.submit(dict, {**contents, **parcels}, pure=False)
        window = max(CLUSTER_WINDOW, 4 * sum(client.nthreads().values()))
        executor = client.get_executor(pure=False)
        try:
            yield Workers(executor, window, files, names, is_local=False)
        finally:
            with suppress(OSError, RuntimeError):
                executor.shutdown(wait=False)
                client.run(end_soak, soak, on_error="ignore")
