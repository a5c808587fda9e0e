"""`[h245]` and `[[requests]]`: what a terminal declares, and what it asks of its peer."""

from typing import Annotated, Self

from pydantic import BaseModel, BeforeValidator, ConfigDict, Field, model_validator

from channel.models.quantities import Seconds, within
from codec.limits.video import PICTURE_CLOCK_HZ, SIZES
from h223.channels import AUDIO_CODECS, MAX_SDU_OCTETS, VIDEO_CODECS
from scenarios.values import bit_rate, one_of, or_absent, words

MAX_REQUESTS = 100
ASKS = ("fast-update", "flow-control", "close", "reopen", "reopen-ours", "round-trip")


class H245(BaseModel):
    model_config = ConfigDict(frozen=True, extra="forbid")

    role: Annotated[str, one_of(("auto", "master", "slave"))] = "auto"
    refuse: Annotated[tuple[Annotated[str, one_of(VIDEO_CODECS + AUDIO_CODECS)], ...], words] = ()
    max_size: Annotated[str, one_of(tuple(SIZES))] = "cif"
    max_fps: Annotated[float, within(1, PICTURE_CLOCK_HZ)] = float(PICTURE_CLOCK_HZ)
    max_bitrate: Annotated[Annotated[int, within(4000, 2_048_000), bit_rate] | None, or_absent] = None
    max_sdu: Annotated[int, within(32, MAX_SDU_OCTETS)] = MAX_SDU_OCTETS


class Request(BaseModel):
    model_config = ConfigDict(frozen=True, extra="forbid")

    side: Annotated[str, one_of(("a", "b", "both"))] = "both"
    ask: Annotated[str, one_of(ASKS)]
    at_s: Seconds = 0.0
    bitrate: Annotated[Annotated[int, within(0, 2_048_000), bit_rate] | None, or_absent] = None

    @model_validator(mode="after")
    def _suits_what_is_asked(self) -> Self:
        if self.bitrate is not None and self.ask != "flow-control":
            raise ValueError(f"bitrate goes with flow-control, not {self.ask}")
        return self


Requests = Annotated[
    tuple[Request, ...],
    Field(max_length=MAX_REQUESTS),
    BeforeValidator(lambda value: [value] if isinstance(value, dict) else value),
]
