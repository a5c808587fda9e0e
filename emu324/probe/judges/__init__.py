"""A check's `judge` table: each key names a function here, and its value is that function's argument."""

from typing import Annotated, Literal, Self

from pydantic import BaseModel, ConfigDict, Field, model_validator

from channel.models.quantities import within
from codec.limits.video import SIZES
from emu324.probe.heard import CannotGoOn, Heard, Ruling
from emu324.probe.judges import obeys, supports, survives
from h223.channels import AUDIO_CODECS, VIDEO_CODECS, Media
from scenarios.values import one_of

_Yes = Literal[True] | None
_Seconds = Annotated[float, within(0.02, 600)] | None


class Judgement(BaseModel):
    model_config = ConfigDict(frozen=True, extra="forbid")

    sets_up: Annotated[_Yes, supports.sets_up] = None
    sends: Annotated[Annotated[tuple[Media, ...], Field(min_length=1)] | None, supports.sends] = None
    level: Annotated[Literal[0, 1, 2] | None, supports.level] = None
    optional_header: Annotated[_Yes, supports.optional_header] = None
    srp: Annotated[Literal["srp", "nsrp", "wnsrp"] | None, supports.srp] = None
    role: Annotated[Literal["master", "slave"] | None, supports.role] = None
    layer: Annotated[Literal["al2", "al3"] | None, supports.layer] = None
    takes: Annotated[Annotated[str, one_of(VIDEO_CODECS + AUDIO_CODECS)] | None, supports.takes] = None
    size: Annotated[Annotated[str, one_of(tuple(SIZES))] | None, supports.size] = None
    fast_update_s: Annotated[_Seconds, obeys.fast_update] = None
    flow_control: Annotated[_Yes, obeys.flow_control] = None
    closes_s: Annotated[_Seconds, obeys.closes] = None
    reopens_s: Annotated[_Seconds, obeys.reopens] = None
    lets_us_reopen_s: Annotated[_Seconds, obeys.lets_us_reopen] = None
    round_trip_s: Annotated[_Seconds, obeys.round_trip] = None
    keeps: Annotated[Literal["bit-rate", "frame-rate", "size", "sdu-size"] | None, obeys.keeps] = None
    acts_once: Annotated[_Yes, survives.acts_once] = None
    asks_for_repair: Annotated[_Yes, survives.asks_for_repair] = None
    goes_on: Annotated[_Yes, survives.goes_on] = None

    @model_validator(mode="after")
    def _asks_something(self) -> Self:
        if not self.model_fields_set:
            raise ValueError("it needs at least one key, such as sets_up = true")
        return self

    def rule(self, call: Heard) -> Ruling:
        """The first ruling that is no pass, or else all the evidence."""
        texts = []
        for name, field in type(self).model_fields.items():
            if (value := getattr(self, name)) is not None:
                try:
                    ruling: Ruling = field.metadata[-1](call, value)
                except CannotGoOn as early:
                    ruling = early.ruling
                if ruling.result != "passed":
                    return _of_the_whole_call(call, ruling)
                texts.append(ruling.text)
        return _of_the_whole_call(call, Ruling("passed", "; ".join(texts)))


def _of_the_whole_call(call: Heard, ruling: Ruling) -> Ruling:
    summary, plain = call.summary, call.plain
    # A device may drop every call after some time, and the plain call shows only how long it lasts at least.
    if (
        summary.cause == "vanished"
        and plain
        and plain.went_through
        and summary.call_s
        and call.end_s < plain.end_s
    ):
        return Ruling("failed", f"it vanished at {call.end_s:.1f} s, without hanging up")
    if ruling.result != "passed":
        return ruling
    if summary.faults_unfired:
        return Ruling("skipped", "a fault of the scenario never met its target")
    if missed := [str(each) for each in summary.expectations if not each.met]:
        return Ruling("failed", "; ".join(missed))
    return Ruling("passed", ruling.text + f"; then {summary.failure}" * bool(summary.failure))
