"""A soak against a device: its settings, and what it keeps of each real call."""

import math
import shlex
from collections import Counter
from collections.abc import Sequence
from dataclasses import asdict, dataclass, replace
from typing import Any

from channel.live.exchange import MAX_CALLS
from emu324.device.roles import Addresses, Role, terminal_command
from emu324.device.station import Ends
from emu324.errors import InputError
from emu324.faults.accounting import join_ends
from emu324.findings.our_part import NOTABLE_LAG_MS, RUINOUS_LAG_MS, OurPart
from emu324.metrics.expectations import check_expectations
from emu324.soak.record import CallRecord, record_of
from emu324.stored.summary import Summary
from scenarios import Scenario, to_arguments

MAX_RATE = 1000.0
EARLY_S = 0.5
"""A peer that hangs up with more than this of our media still to send has cut the call short."""
_SURELY_THE_DEVICES = ("refused", "no-clearmode", "other-pictures")
"""No lag of ours can bring these about."""
_WHOSE: dict[str | None, str] = {"line": "device or network", "ours": "perhaps ours"}
_OF_ANY_CALL = ("call_s", "answer_s", "max_lag_ms", "bits_flipped", "blocks_lost")
_OF_A_DECODER = ("late", "repaired", "macroblocks_concealed")
_NEED_A_SOURCE = ("psnr", "ssim", "false_colour", "delay_ms", "freeze", "recovery", "stoi")


@dataclass(frozen=True, slots=True)
class Device:
    addresses: Addresses
    role: Role
    concurrent: int = 1
    rate: float = 1.0
    """New calls a second."""

    def __post_init__(self) -> None:
        most = MAX_CALLS // self.ends
        if not 1 <= self.concurrent <= most:
            raise InputError(
                f"--concurrent is 1 to {most}{' with --listen' * (self.ends > 1)}, not {self.concurrent}"
            )
        if not (0 < self.rate <= MAX_RATE and math.isfinite(1 / self.rate)):
            raise InputError(f"--rate is above 0 and at most {MAX_RATE:g} calls a second, not {self.rate}")

    @property
    def ends(self) -> int:
        """Of each call, that are ours."""
        return 1 if self.addresses.listen is None else 2

    def words(self) -> list[str]:
        """As on the command line, but for the pace."""
        return [*self.addresses.words(), *replace(self.role, impair=False).words()]

    def command_for(self, scenario: Scenario) -> str:
        """A call that has to come back to us takes a soak of one."""
        if self.addresses.listen is None:
            return terminal_command(scenario, self.role, self.addresses)
        words = self.words()
        return shlex.join(["emu324", "soak", *to_arguments(scenario), *words, "--calls", "1", "--out", "DIR"])

    def lasting_keys(self) -> dict[str, Any]:
        """What a resumed soak may not change. Its pace may, and where it listens or registers."""
        role = {name: value for name, value in asdict(self.role).items() if value}
        return {"device": [self.addresses.connect, self.ends], "role": role}

    def check(self, scenarios: Sequence[Scenario]) -> None:
        if len({scenario.bearer.bitrate for scenario in scenarios}) > 1:
            raise InputError("a soak against a device has one bearer.bitrate, which cannot be swept")
        # A limit on a figure that is never measured would fail every call of the night.
        limited = {key for scenario in scenarios for key, limit in scenario.expect if limit is not None}
        if self.role.light and (keys := limited & {"max_late", "max_receive_ms_p99"}):
            raise InputError(f"--light decodes nothing, so it cannot go with expect.{min(keys)}")
        for key in sorted(limited) if self.role.peer_source is None else ():
            if any(word in key for word in _NEED_A_SOURCE):
                raise InputError(f"expect.{key} needs --peer-source, or no call has that figure")


def device_record(ends: Ends, keys: dict[str, Any], device: Device, started_at: float) -> CallRecord:
    # A Dask worker does not know a user's method by name, and nothing here depends on it.
    scenario = Scenario.from_keys(keys | {"receiver": {}})
    near, far = ends.near.summary, ends.far.summary if ends.far else None
    spoilt = ends.far if ends.far and ends.far.fault else ends.near
    if near is None or spoilt.fault:
        fault = spoilt.fault or "the soak was stopped"
        return CallRecord(spoilt.status, fault, cause="own-fault", started_at=started_at)
    summary = near if far is None else _both(near, far, scenario)
    record = record_of(summary, ends.near.peak_memory_mb or 0.0)
    lag_ms = summary.max_lag_ms or 0.0
    if failure := _fault(near, far, summary, scenario, device):
        record.status, (record.cause, record.fault) = "failed", failure
    elif record.fault and lag_ms >= NOTABLE_LAG_MS:
        record.fault = f"{record.fault}; we were up to {lag_ms:.0f} ms behind real time, which may be why"
    if record.fault and lag_ms >= RUINOUS_LAG_MS and record.cause not in _SURELY_THE_DEVICES:
        record.status, record.cause = "overloaded", "own-lag"
    for name in _OF_A_DECODER if device.role.light else ():
        record.figures.pop(name, None)
    if summary.setup_s is None:
        # Counts of nothing would pass for a clean call's in the means.
        record.figures = {name: record.figures[name] for name in _OF_ANY_CALL if name in record.figures}
    record.started_at, record.notes = started_at, list(dict.fromkeys(ends.news))
    record.added = dict(sum((Counter(asdict(each)) for each in near.added.values()), Counter[str]()))
    record.findings = _findings(near, far)
    for end in filter(None, (near, far)):
        lag_notes = OurPart.of(end, "").notes()
        (stream,) = end.streams
        video, audio = stream.video, stream.audio
        unscored = video.excused or video.unscored, audio.unscored if audio else None
        notes = [*end.notes, *filter(None, unscored if end.setup_s else ())]
        record.notes += [note for note in notes if note not in (*record.notes, *lag_notes)]
    return record


def _both(near: Summary, far: Summary, scenario: Scenario) -> Summary:
    """Each time is the later end's. The far end takes the errors that we added for the device's."""

    def worse(name: str) -> float | None:
        figures = [getattr(near, name), getattr(far, name)]
        return None if None in figures else float(max(figures))

    join_ends(near, far, scenario)
    far.findings = OurPart.of(
        near, "a-to-b", delays=scenario.channel.direction("a-to-b").longest_delay_s > 0
    ).as_seen_beyond(far.findings)
    both = replace(
        near,
        streams=far.streams + ([] if scenario.call.one_way else near.streams),
        findings=near.findings + far.findings,
        setup_s=worse("setup_s"),
        first_picture_s=far.first_picture_s if scenario.call.one_way else worse("first_picture_s"),
        max_lag_ms=worse("max_lag_ms"),
    )
    both.expectations = check_expectations(scenario, both)
    return both


def _fault(
    near: Summary, far: Summary | None, both: Summary, scenario: Scenario, device: Device
) -> tuple[str, str] | None:
    """The cause and its line. Beyond what fails any call, a soak's must last, and show the right pictures."""
    ours = replace(OurPart.of(near, "a-to-b"), lag_ms=both.max_lag_ms or 0.0)
    if near.failure:
        return near.cause or "failed", near.failure
    if far is None and device.ends == 2:
        return "not-delivered", "the call was answered, but never reached the address of --listen"
    duration_s = scenario.call.duration_s
    if far is not None and far.failure:
        # Our channel may have taken the caller's last words, and a bearer without signalling has no others.
        missed_hang_up = (
            far.cause == "vanished" and ours.has_added_errors and far.call_s >= duration_s - EARLY_S
        )
        if not missed_hang_up:
            return far.cause or "failed", ours.fair_failure(f"beyond the device, {far.failure}")
    # On a bad line the peer's set-up can end seconds before ours, and it counts its duration from there.
    head_start_s = max(0.0, (near.setup_s or 0.0) - (near.first_picture_s or math.inf))
    if near.ended_by != "us" and near.call_s + head_start_s < duration_s - EARLY_S:
        return "hung-up-early", ours.fair_failure(
            f"the peer hung up after {near.call_s:.1f} s of {duration_s:g}"
        )
    for stream in both.streams:
        where = "beyond the device, " * (stream.name == "a-to-b")
        if not (stream.video.pictures or stream.video.excused) and (where or not scenario.call.one_way):
            return "no-picture", ours.fair_failure(f"{where}{stream.video.refusal or 'no picture came'}")
        if stream.video.is_other_source:
            return "other-pictures", f"{where}{stream.video.unscored}"
    return None


def _findings(near: Summary, far: Summary | None) -> list[dict[str, str]]:
    whose = [
        (each, "ours" if each.stream == "a-to-b" else _WHOSE.get(each.fault_of, "device"))
        for each in near.findings
    ]
    whose += [
        (each, f"{_WHOSE.get(each.fault_of, 'device')}, far side") for each in (far.findings if far else ())
    ]
    return [
        {"kind": each.kind, "severity": each.severity, "whose": name, "text": each.text}
        for each, name in whose
    ]
