"""What a soak says of its device: causes, findings, and how the figures went over the course of the run."""

import math
from collections import Counter, defaultdict
from collections.abc import Callable, Iterator

from channel.blocks import DIRECTIONS
from channel.line import ChannelCounts
from emu324.device.spoiling import EXCUSE
from emu324.findings.our_part import NOTABLE_LAG_MS, errors_in_words
from emu324.metrics.percentiles import Distribution
from emu324.soak.plan import Plan
from emu324.soak.record import CallRecord, local_time
from emu324.stored.estimates import Sample
from emu324.stored.finding import SEVERITIES
from emu324.stored.soak import CauseCount, DeviceSummary, FindingCount, NotableCall, Percentiles, Period

PERIODS = 24
MAX_REMARKS = 10
# Each with the resolution of its percentiles.
_TIMES = {"answer_s": 1e-3, "setup_s": 1e-3, "first_picture_s": 1e-3, "max_lag_ms": 0.1}
_QUALITY = ("psnr_y", "psnr_y_p5", "freeze_s", "false_colour", "fps", "delay_ms", "stoi", "audio_loss")
_DROPS = ("vanished", "hung-up-early", "transport", "session-expired", "dialog-lost", "ended-by-proxy")


class _PeriodTally:
    def __init__(self) -> None:
        self.calls = 0
        self._counts: Counter[str] = Counter()
        self._started_at: float | None = None
        self._times = {name: Distribution(resolution) for name, resolution in _TIMES.items()}
        self._figures: defaultdict[str, Sample] = defaultdict(Sample)

    def add(self, record: CallRecord) -> None:
        figures, counts = record.figures, self._counts
        self.calls += 1
        self._started_at = self._started_at or record.started_at
        counts["faults"] += record.status != "passed"
        counts["our_faults"] += record.is_our_fault
        counts["lagged"] += figures.get("max_lag_ms", 0.0) >= NOTABLE_LAG_MS
        if not record.is_our_fault and "setup_s" in figures:
            counts["set_up"] += 1
            counts["dropped"] += record.cause in _DROPS
        # Where we were at fault, the only figure that says anything is our lag.
        for name in ("max_lag_ms",) if record.is_our_fault else (*_TIMES, *_QUALITY):
            if name in figures:
                self._figures[name].add(figures[name])
                if name in _TIMES:
                    self._times[name].add(figures[name])

    def period(self) -> Period:
        estimates = {name: each for name, sample in self._figures.items() if (each := sample.estimate())}
        return Period(
            started_at=local_time(self._started_at),
            calls=self.calls,
            times={
                name: _ranks(self._times[name], estimates[name].max) for name in _TIMES if name in estimates
            },
            figures={name: estimates[name] for name in _QUALITY if name in estimates},
            **{name: self._counts[name] for name in ("set_up", "dropped", "faults", "our_faults", "lagged")},
        )


def _ranks(values: Distribution, worst: float) -> Percentiles:
    p50, p90, p99 = (round(values.percentile(rank), 3) for rank in (50, 90, 99))
    return Percentiles(p50, p90, p99, worst)


class NightTally:
    """Takes the calls in the order that they were planned, which is the order that they were made in."""

    def __init__(self, plan: Plan, calls: int) -> None:
        assert plan.device is not None
        self._scenarios = [case.scenario for case in plan.cases]
        self._added: Counter[str] = Counter()
        self._device, cases = plan.device, len(plan.cases)
        # Each has every case equally often, or a sweep would show as a swing over time.
        self._period_calls = cases * max(1, math.ceil(calls / cases / PERIODS))
        self._whole = _PeriodTally()
        self._periods: list[_PeriodTally] = []
        self._causes: dict[str, CauseCount] = {}
        self._findings: dict[tuple[str, ...], FindingCount] = {}
        self._remarks: Counter[str] = Counter()

    def add(self, seed: int, record: CallRecord, notable: Callable[[], NotableCall]) -> None:
        if not self._periods or self._periods[-1].calls == self._period_calls:
            self._periods.append(_PeriodTally())
        self._whole.add(record)
        self._added.update(record.added)
        self._periods[-1].add(record)
        if record.status != "passed":
            if (cause := self._causes.get(record.full_cause)) is None:
                cause = self._causes[record.full_cause] = CauseCount(record.full_cause, 0, 0, notable(), None)
            cause.calls += 1
            cause.captured += bool(record.captures)
            cause.last_at = local_time(record.started_at)
        for each in record.findings:
            kind, severity, whose = key = each["kind"], each["severity"], each["whose"]
            found = self._findings.setdefault(
                key, FindingCount(kind, severity, whose, 0, 0, seed, each["text"])
            )
            found.calls += 1
            found.faults += record.status != "passed"
        for note in record.notes:
            if note in self._remarks or len(self._remarks) < MAX_REMARKS:
                self._remarks[note] += 1

    def notes(self) -> Iterator[str]:
        whole = self._whole.period()
        if whole.lagged:
            yield (
                f"We ourselves fell {NOTABLE_LAG_MS:g} ms or more behind real time in {whole.lagged} of "
                f"{whole.calls} calls, by up to {whole.times['max_lag_ms'].max:,.0f} ms. Their times and "
                "scores may be worse than the device deserves: lower --concurrent, or use --light or more "
                "cores."
            )
        for remark, calls in self._remarks.items():
            if EXCUSE in remark:
                yield f"In {calls} of {whole.calls} calls {remark}."
        if added := self._added_in_words():
            yield (
                f"On purpose we {added}, and the times and scores include what that cost. The same soak "
                "without --connect shows what it costs between two of our own terminals."
            )
        role = self._device.role
        if role.peer_source is None and not role.light:
            yield "The pictures have no scores, since --peer-source did not say what they should be."
        elif role.peer_source and all(limit is None for each in self._scenarios for _, limit in each.expect):
            yield "No score can fail a call, since the scenario has no limit such as expect.min_psnr_y."

    def _added_in_words(self) -> str:
        delays_ms = {
            sum(each.channel.direction(name).delay_ms for name in DIRECTIONS) for each in self._scenarios
        }
        delay = f"added {'up to ' * (len(delays_ms) > 1)}{max(delays_ms):g} ms of delay there and back"
        return " and ".join(
            filter(None, [errors_in_words([ChannelCounts(**self._added)]), delay * any(delays_ms)])
        )

    def summary(self) -> DeviceSummary:
        device, order = self._device, list(map(str, SEVERITIES))
        return DeviceSummary(
            address=device.addresses.connect or "",
            concurrent=device.concurrent,
            rate=device.rate,
            whole=self._whole.period(),
            periods=[each.period() for each in self._periods],
            causes=sorted(self._causes.values(), key=lambda each: -each.calls),
            findings=sorted(
                self._findings.values(),
                key=lambda each: (each.whose == "ours", order.index(each.severity), -each.calls),
            ),
            remarks=dict(self._remarks),
        )
