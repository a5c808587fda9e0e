"""What one direction of the channel does to the bearer. Scenarios embed these models as `channel`."""

import math
from collections.abc import Mapping
from pathlib import Path
from typing import Annotated, Any, Final, Literal, Self

from pydantic import (
    AfterValidator,
    BaseModel,
    BeforeValidator,
    ConfigDict,
    Field,
    SerializerFunctionWrapHandler,
    TypeAdapter,
    ValidationError,
    ValidationInfo,
    model_serializer,
    model_validator,
)

from channel.errors import ChannelError
from channel.models.pattern_options import BitOrder, PatternFormat, PatternUnit, Polarity
from channel.models.quantities import BitErrorRate, Milliseconds, Rate, RunLength, Seconds, within

MAX_TIMELINE_STEPS = 1000
MAX_FRAME_BITS = 100_000
MAX_QUANTILES = 101
SEEDED: Final = "seeded"
OFF = "none"
"""TOML has no null, so this word switches an optional key off."""


def _read_off(value: object) -> object:
    return None if isinstance(value, str) and value.strip().lower() == OFF else value


def _read_word(value: object) -> object:
    return value.strip().lower().replace(".", "").replace("_", "-") if isinstance(value, str) else value


def _locate(path: Path, info: ValidationInfo) -> Path:
    """A relative path starts from the validation context's `folder`: the scenario file's."""
    folder: Path = (info.context or {}).get("folder") or Path()
    return (folder / path.expanduser()).absolute()


def _read_list(value: object) -> object:
    return value if isinstance(value, list | tuple) else str(value).replace(",", " ").split()


def _check_rising(quantiles: tuple[float, ...]) -> tuple[float, ...]:
    if not 1 <= len(quantiles) <= MAX_QUANTILES or list(quantiles) != sorted(quantiles):
        raise ValueError(f"takes 1 to {MAX_QUANTILES} rates, from the lowest to the highest")
    return quantiles


def _read_offset(value: object) -> object:
    word = _read_word(value)
    if word is None or word in (OFF, SEEDED):
        return _read_off(word)
    try:
        return _POSITION.validate_python(value)
    except ValidationError:
        raise ValueError(f"{value!r} is neither a position from 0 to 1e15 nor {SEEDED!r}") from None


_POSITION: TypeAdapter[int] = TypeAdapter(Annotated[int, within(0, 1e15)])
_Quantiles = Annotated[
    tuple[Annotated[float, within(1e-6, 1, percent_allowed=True)], ...],
    BeforeValidator(_read_list),
    AfterValidator(_check_rising),
]
_Optional = BeforeValidator(_read_off)
_Word = BeforeValidator(_read_word)
_PatternPath = Annotated[Annotated[Path, AfterValidator(_locate)] | None, _Optional]


class _Frozen(BaseModel):
    model_config = ConfigDict(frozen=True, extra="forbid")


class _NetemModel(_Frozen):
    """Also reads netem's own argument list, such as "1% 25%"."""

    @model_validator(mode="before")
    @classmethod
    def _name_arguments(cls, value: object) -> object:
        if isinstance(value, str | float | int):
            value = str(value).replace(",", " ").split()
        if not isinstance(value, list | tuple):
            return value
        if len(value) > len(cls.model_fields):
            raise ValueError(f"takes at most {len(cls.model_fields)} rates: {' '.join(cls.model_fields)}")
        return dict(zip(cls.model_fields, value, strict=False))


class GeModel(_NetemModel):
    """netem's `loss gemodel p r 1-h 1-k`."""

    p: Rate
    """The chance, per block, of going from the good state to the bad."""
    r: Rate | None = None
    """The chance of going back; by default 1 - p."""
    loss_bad: Rate = 1.0
    loss_good: Rate = 0.0


class FourState(_NetemModel):
    """netem's `loss state`: 1 is received, 2 received in a burst, 3 lost in a burst, 4 lost alone."""

    p13: Rate
    p31: Rate | None = None
    """By default 1 - p13."""
    p32: Rate = 0.0
    p23: Rate = 1.0
    p14: Rate = 0.0

    @property
    def burst_exit(self) -> float:
        return 1 - self.p13 if self.p31 is None else self.p31

    @model_validator(mode="after")
    def _check_sums(self) -> Self:
        for names, total in (("p13 + p14", self.p13 + self.p14), ("p31 + p32", self.burst_exit + self.p32)):
            # Rounded, as chances that add up to 1 in decimal may not in binary.
            if round(total, 12) > 1:
                raise ValueError(f"{names} is {total:g}, and cannot exceed 1")
        return self


class Conditions(_Frozen):
    """The keys that can change during a call. All the models act together."""

    ber: BitErrorRate = 0.0
    ber_burst: Annotated[RunLength | None, _Optional] = None
    """Mean length in bits of a bad spell, inside which each bit flips with probability 1/2."""
    radio_bler: Rate = 0.0
    """Share of radio transport blocks that arrive garbled."""
    radio_bler_burst: Annotated[RunLength | None, _Optional] = None
    radio_block_bits: Annotated[int, within(8, 100_000)] = 640
    radio_fer: Rate = 0.0
    """Share of radio frames that arrive with errors."""
    radio_fer_burst: Annotated[RunLength | None, _Optional] = None
    radio_frame_bits: Annotated[int, within(8, MAX_FRAME_BITS)] = 2560
    radio_density: _Quantiles = (0.0008, 0.005, 0.02, 0.05, 0.1, 0.2)
    """Evenly spaced quantiles of a bad frame's share of wrong bits."""
    radio_cluster: Annotated[float, within(1, 1000)] = 2.0
    """Mean number of errors in a cluster."""
    radio_cluster_gap: Annotated[float, within(1, 1000)] = 4.0
    loss: Rate = 0.0
    loss_burst: Annotated[RunLength | None, _Optional] = None
    gemodel: Annotated[GeModel | None, _Optional] = None
    four_state: Annotated[FourState | None, _Optional] = None
    outage_every_s: Annotated[Annotated[float, within(0.02, 1e7)] | None, _Optional] = None
    """Mean time from the end of one outage to the start of the next."""
    outage_s: Annotated[float, within(0.02, 3600)] = 1.0
    slip: Rate = 0.0
    """Share of blocks in which one octet is dropped or repeated."""
    duplicate: Rate = 0.0
    reorder: Rate = 0.0
    """Share of blocks held back by `reorder_ms`."""
    reorder_ms: Milliseconds = 50.0
    delay_ms: Milliseconds = 0.0
    jitter_ms: Milliseconds = 0.0
    """Each block is delayed by up to this much more, uniformly."""

    def given(self) -> dict[str, Any]:
        """The conditions that were stated, as opposed to left at their defaults."""
        return {key: getattr(self, key) for key in Conditions.model_fields if key in self.model_fields_set}


class Step(Conditions):
    """From `at_s` on, for `duration_s` or for good, the keys stated here replace the channel's."""

    at_s: Seconds
    duration_s: Seconds | None = None

    @property
    def end_s(self) -> float:
        return math.inf if self.duration_s is None else self.at_s + self.duration_s

    @model_serializer(mode="wrap")
    def _stated_keys_only(self, serialise: SerializerFunctionWrapHandler) -> dict[str, Any]:
        dumped = serialise(self)
        span = {key: dumped[key] for key in ("at_s", "duration_s") if dumped.get(key) is not None}
        return span | {key: OFF if dumped.get(key) is None else dumped[key] for key in self.given()}


class ChannelSettings(Conditions):
    """One direction of the channel."""

    timeline: Annotated[tuple[Step, ...], Field(max_length=MAX_TIMELINE_STEPS)] = ()
    buffer_ms: Annotated[Milliseconds | None, _Optional] = None
    """How long the receiver waits for a missing block; by default, long enough that none is late."""
    pattern: _PatternPath = None
    pattern_format: Annotated[PatternFormat | None, _Word] = None
    pattern_unit: Annotated[PatternUnit | None, _Word] = None
    pattern_column: Annotated[Annotated[str, Field(coerce_numbers_to_str=True)] | None, _Optional] = None
    """In a table or a file of arrays: a name, or a place counted from 1."""
    pattern_bit_order: Annotated[BitOrder, _Word] = "lsb"
    pattern_polarity: Annotated[Polarity | None, _Word] = None
    pattern_offset: Annotated[int | Literal["seeded"] | None, BeforeValidator(_read_offset)] = None
    """If it is not given, a call starts at 0, and a soak makes it `seeded`."""
    loss_pattern: _PatternPath = None
    """A second file, of lost blocks, for use beside a `pattern` of flipped bits."""

    @property
    def is_default(self) -> bool:
        """Nothing is set that could act on the line. Without a pattern, its offset cannot."""
        return self.model_copy(update={"pattern_offset": None}) == ChannelSettings()

    @property
    def longest_delay_s(self) -> float:
        """From sending a block to its leaving the jitter buffer."""
        delay_ms = max([self.delay_ms, *(step.delay_ms for step in self.timeline)])
        return delay_ms / 1000 + max(self.buffer_s, self.jitter_ms / 1000)

    @property
    def buffer_s(self) -> float:
        """The depth of the jitter buffer at the end of this channel."""
        if self.buffer_ms is not None:
            return self.buffer_ms / 1000
        stages = [self, *(self.model_copy(update=step.given()) for step in self.timeline)]
        delays = [stage.delay_ms for stage in stages]
        jitter = max(stage.jitter_ms for stage in stages)
        held = max(stage.reorder_ms for stage in stages) if any(stage.reorder for stage in stages) else 0
        return (max(delays) - min(delays) + jitter + held) / 1000


def read_changes(changes: Mapping[str, object]) -> dict[str, Any]:
    """Checks keys that are to change during a call, and returns their values."""
    try:
        return Conditions.model_validate(changes).given()
    except ValidationError as error:
        first = error.errors()[0]
        key = ".".join(map(str, first["loc"]))
        raise ChannelError(f"channel.{key}: {first['msg'].removeprefix('Value error, ')}") from None
