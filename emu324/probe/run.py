"""A whole probe: the plain call, then each check, with the care that an accusation needs."""

import asyncio
import math
from collections.abc import Awaitable, Callable, Iterator, Sequence
from dataclasses import dataclass, field
from pathlib import Path

from channel.live.leg import Leg
from emu324.call.cache import MediaCache
from emu324.controls import Controls
from emu324.device.roles import Addresses
from emu324.findings.rules.verdicts import listed
from emu324.probe.checks import SHORT_CALL, Check
from emu324.probe.dialler import ProbeDialler
from emu324.probe.heard import Heard, Ruling
from emu324.stored.probe import CheckRow, ProbeCall, ProbeSummary, Result
from scenarios import Scenario

TIME_LIMIT_S = 165.0
"""With starting, hanging up and unregistering, that is under three minutes."""
PLAIN_CALL_S = 3.0
SETUP_MARGIN_S = 4.0
"""Beyond twice the plain call's set-up, before a set-up counts as failed."""
_WORST_FIRST: tuple[Result, ...] = ("failed", "unsupported", "skipped", "passed")


@dataclass(frozen=True, slots=True)
class ProbePlan:
    addresses: Addresses
    checks: Sequence[Check]
    base: Scenario = field(default_factory=lambda: Scenario().with_keys(SHORT_CALL))
    time_limit_s: float = TIME_LIMIT_S
    command: str = ""
    started_s: float | None = None
    """On the event loop's clock, if the time limit began to run before the probe."""


class _OverError(Exception):
    """No more calls can be made. The message says why."""


async def run_probe(
    plan: ProbePlan,
    place: Callable[[], Awaitable[Leg]],
    cache: MediaCache,
    controls: Controls | None = None,
    folder: Path | None = None,
    on_row: Callable[[CheckRow], object] = lambda row: None,
) -> ProbeSummary:
    """`place` gives the leg of each new call."""
    loop, controls = asyncio.get_running_loop(), controls or Controls()
    started_s = loop.time() if plan.started_s is None else plan.started_s
    timer = loop.call_at(started_s + plan.time_limit_s, controls.stop)
    summary = ProbeSummary(address=plan.addresses.connect or "", command=plan.command)
    dialler = ProbeDialler(plan.addresses, place, cache, controls, folder)
    prober, over = _Prober(plan.base, dialler, controls, summary), None
    for check in plan.checks:
        calls: list[ProbeCall] = []
        try:
            ruling = Ruling("skipped", over) if over else await prober.judge(check, calls)
        except _OverError as error:
            ruling, over = Ruling("skipped", str(error)), "not tried, as the probe could not go on"
            if not controls.stopped:
                summary.status, summary.failure = "failed", str(error)
                ruling = prober.last_ruling(check, calls) or ruling
            elif loop.time() < timer.when():
                summary.status = "interrupted"
            else:
                ruling = Ruling("skipped", over := f"the {plan.time_limit_s:g} s of --time-limit ran out")
                summary.notes.append(f"{over}: raise it, or choose the rest with --checks")
        last = next((each for each in calls[::-1] if each.result != "passed"), calls[-1] if calls else None)
        command, capture = (last.command, last.capture) if last else (None, None)
        summary.checks.append(
            CheckRow(check.name, *ruling, check.group, check.description, command, capture, calls)
        )
        on_row(summary.checks[-1])
    timer.cancel()
    summary.calls, summary.wall_s = dialler.calls, round(loop.time() - started_s, 1)
    return summary


class _Prober:
    def __init__(
        self, base: Scenario, dialler: ProbeDialler, controls: Controls, summary: ProbeSummary
    ) -> None:
        self._base, self._dialler, self._controls, self._notes = base, dialler, controls, summary.notes
        self._first: Heard | None = None
        self._plain: Heard | None = None
        self._held: dict[str, Heard] = {}
        self._confirmed: set[int] = set()
        """The calls after which a plain one still worked."""

    async def judge(self, check: Check, calls: list[ProbeCall]) -> Ruling:
        """Adds each call that it judged to `calls`."""
        plain = self._plain = self._plain or await self._find_plain_call()
        if check.is_plain:
            return await self._judge_call(check, plain.scenario, calls)
        labels, required = [], check.vary.required if check.vary else None
        for label, scenario in check.scenarios(self._base):
            if check.vary and not await self._allows(scenario.h245.role):
                continue
            labels.append(label)
            try:
                ruling = await self._judge_call(check, _after_setup(scenario, plain), calls)
            except _OverError:
                if not (self._controls.stopped and required and len(labels) > required):
                    raise
                text = f"passed {listed(labels[:-1])}; the probe ended before the rest"
                return Ruling("passed", text)
            if required and ruling.result != "passed":
                break
        return _over_values(labels, calls, required)

    async def _allows(self, role: str) -> bool:
        """A role that the device will not let us have has its own row, and need not spoil the others."""
        if role in ("auto", self._base.h245.role):
            return True
        call = await self._shared(self._base.with_keys({"h245.role": role}), "role")
        return call.is_set_up and call.our_role == role

    def last_ruling(self, check: Check, calls: list[ProbeCall]) -> Ruling | None:
        """If no plain call was ever set up, the check that asks for just that can still be judged."""
        first = self._first
        if self._plain is not None or first is None:
            return None
        is_judged = check.judge.sets_up and check.is_plain and first.was_reached
        ruling = (
            check.judge.rule(first) if is_judged and not first.doubt else Ruling("skipped", _trouble(first))
        )
        calls.append(_record(first, ruling))
        return ruling

    async def _judge_call(self, check: Check, scenario: Scenario, calls: list[ProbeCall]) -> Ruling:
        call = await self._shared(scenario, check.name)
        ruling = check.judge.rule(call)
        if call.doubt and _accuses(call, ruling):
            call = await self._hold(scenario, check.name)
            ruling = check.judge.rule(call)
        needs_control = not call.went_through and _accuses(call, ruling) and id(call) not in self._confirmed
        if not call.summary.bearer_s:
            ruling = Ruling("skipped", _trouble(call))
        elif call.doubt and _accuses(call, ruling):
            ruling = Ruling("skipped", f"{call.doubt}, so this is in doubt: {ruling.text}")
        calls.append(_record(call, Ruling("skipped", ruling.text)))
        if needs_control or not (call.was_reached or id(call) in self._confirmed):
            if not (control := await self._reach(self._base, "control")).is_set_up:
                raise _OverError(f"the device stopped working at the check {check.name}: {_trouble(control)}")
            self._confirmed.add(id(call))
        calls[-1] = _record(call, ruling)
        return ruling

    async def _shared(self, scenario: Scenario, name: str) -> Heard:
        return self._held.get(scenario.model_dump_json()) or await self._hold(scenario, name)

    async def _hold(self, scenario: Scenario, name: str) -> Heard:
        call = self._held[scenario.model_dump_json()] = await self._reach(scenario, name)
        return call

    async def _reach(self, scenario: Scenario, name: str) -> Heard:
        call = None if self._controls.stopped else await self._dialler.reach(scenario, name)
        if call is None or self._controls.stopped:
            raise _OverError("the probe was stopped")
        call.plain = self._plain
        return call

    async def _find_plain_call(self) -> Heard:
        """Every later call starts from the one that works, so that one lack spoils one row."""
        scenario = self._base.with_keys({"call.duration_s": PLAIN_CALL_S})
        call = first = self._first = await self._hold(scenario, "plain")
        changes: dict[str, object] = {}
        for other in _other_ways(first):
            call, changes = await self._hold(scenario.with_keys(other), "plain"), other
            if call.is_set_up:
                how = " and ".join(f"{key}={value}" for key, value in other.items()) or "a second try"
                self._notes.append(f"the plain call needed {how}, after: {first.summary.failure}")
                break
        if call.summary.setup_s is None:
            raise _OverError(f"no plain call could be set up: {_trouble(first)}")
        timeout_s = math.ceil(SETUP_MARGIN_S + 2 * call.summary.setup_s)
        settled = {"h245.role": call.our_role or "auto", "call.setup_timeout_s": timeout_s}
        if sound := call.ours.carrying("audio"):
            settled["audio.codec"] = sound[-1].channel.codec
        self._base = self._base.with_keys(changes | settled)
        return call


def _accuses(call: Heard, ruling: Ruling) -> bool:
    """A device that has not shown that it hears us has declined nothing."""
    return ruling.result == "failed" or (ruling.result == "unsupported" and not call.device.hears_its_peer)


def _over_values(labels: list[str], calls: list[ProbeCall], required: int | None) -> Ruling:
    if not calls:
        return Ruling("skipped", "it would not take the role that this needs")
    results = {each.result for each in calls[:required]}
    result = next(each for each in _WORST_FIRST if each in results)
    if len({each.text for each in calls}) == 1:
        return Ruling(result, f"{listed(labels)}: " * any(labels) + calls[0].text)
    parts = [f"{label}: {call.text}" for label, call in zip(labels, calls, strict=True)]
    return Ruling(result, "; ".join([f"passed {listed(labels[:-1])}", parts[-1]] if required else parts))


def _other_ways(first: Heard) -> Iterator[dict[str, object]]:
    if first.is_set_up or first.declared is None:
        return
    taken = [codec for codec in ("h263", "mpeg4", "h264") if codec in first.declared.codecs]
    changes: dict[str, object] = {}
    if taken and first.scenario.video.codec not in taken:
        changes = {"video.codec": taken[0]}
        yield changes
    for role in ("slave", "master"):
        yield changes | {"h245.role": role}


def _after_setup(scenario: Scenario, plain: Heard) -> Scenario:
    """A check's timeline counts from the end of set-up, and a scenario's from the start of the bearer."""
    keys = scenario.to_keys()
    for table in (keys["channel"], keys["channel"]["a_to_b"], keys["channel"]["b_to_a"]):
        for step in table.get("timeline") or ():
            step["at_s"] = round(step["at_s"] + (plain.summary.setup_s or 0.0), 1)
    return Scenario.from_keys(keys)


def _trouble(call: Heard) -> str:
    return (call.summary.failure or "the call was not set up") + f", and {call.doubt}" * bool(call.doubt)


def _record(call: Heard, ruling: Ruling) -> ProbeCall:
    return ProbeCall(*ruling, call.summary.command, call.capture, call.summary.max_lag_ms or 0.0)
