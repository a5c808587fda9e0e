"""Turns a plan's calls into jobs for its workers, and gets the workers ready for real calls."""

from concurrent.futures import wait
from dataclasses import dataclass

from emu324.controls import Controls
from emu324.soak.executors import Workers
from emu324.soak.plan import Plan
from emu324.soak.worker import Job

POLL_S = 0.2
DRAINING_S = 300.0
"""More than a full queue, the longest delays and hanging up can add to a call."""
MAX_REHEARSED_CASES = 32


def parcel_name(method: str) -> str:
    return f"plugins/{method}"


@dataclass(frozen=True, slots=True)
class Jobs:
    soak: str
    plan: Plan
    workers: Workers
    timeout_s: float

    def make(self, seed: int, case_number: int, *, wants_capture: bool = False) -> Job:
        plan, names = self.plan, self.workers.names
        scenario = plan.cases[case_number].with_seed(seed)
        method = scenario.receiver.method
        return Job(
            self.soak,
            scenario.to_keys(),
            shipped={key: names[path] for key, path in plan.files_of(scenario).items() if path in names},
            timeout_s=self.timeout_s,
            longest_bearer_s=scenario.call.duration_s + scenario.call.setup_timeout_s + DRAINING_S,
            parcel=parcel_name(method) if method in plan.parcels else None,
            device=plan.device,
            wants_capture=wants_capture,
        )

    def prepare(self, controls: Controls) -> str | None:
        """A real call cannot wait while its process starts. Returns where the soak listens, if it does."""
        plan = self.plan
        if plan.device is None:
            return None
        # The channel and the expectations need no rehearsal of their own.
        kinds = {
            case.scenario.model_dump_json(exclude={"channel", "expect"}): number
            for number, case in enumerate(plan.cases)
        }
        jobs = [self.make(plan.seeds[0], number) for number in [*kinds.values()][:MAX_REHEARSED_CASES]]
        preparing = self.workers.prepare(jobs, min(plan.device.concurrent, len(plan)))
        while wait(preparing, POLL_S).not_done:
            if controls.stopped:
                raise KeyboardInterrupt
        return next(filter(None, [each.result() for each in preparing]), None)
