"""`[[faults]]`: what a terminal spoils on purpose. docs/faults.md describes each key."""

from difflib import get_close_matches
from typing import Annotated, Self

from pydantic import BaseModel, BeforeValidator, ConfigDict, Field, model_validator

from channel.models.quantities import within
from h223.control import messages
from scenarios.values import one_of, or_absent, plain_word

MAX_FAULTS = 100
MAX_DELAY_MS = 60_000
SRP_TARGETS = ("srp", "srp-command", "srp-response")
MEDIA_TARGETS = ("picture", "key-picture", "video-sdu", "speech")
FEEDBACK_TARGETS = ("videoFastUpdatePicture", "videoFastUpdateGOB", "videoBadMBs")
"""The kinds of miscellaneousCommand that we send, which engineers know by these names."""


def _read_target(value: object) -> str:
    targets = (*MEDIA_TARGETS, *SRP_TARGETS, *FEEDBACK_TARGETS, *messages.names())
    known, word = {plain_word(target): target for target in targets}, plain_word(value)
    if word not in known:
        nearest = known[get_close_matches(word[:100], known, n=1, cutoff=0)[0]]
        raise ValueError(
            f"{str(value)[:60]!r} is neither an H.245 message nor one of "
            f"{', '.join((*SRP_TARGETS, *MEDIA_TARGETS))}; did you mean {nearest}?"
        )
    return known[word]


class Fault(BaseModel):
    model_config = ConfigDict(frozen=True, extra="forbid")

    side: Annotated[str, one_of(("a", "b", "both"))] = "both"
    action: Annotated[str, one_of(("drop", "corrupt", "repeat", "delay"))]
    target: Annotated[str, BeforeValidator(_read_target)]
    nth: Annotated[int, within(1, 1e9)] = 1
    count: Annotated[int, within(1, 1e9)] = 1
    delay_ms: Annotated[Annotated[float, within(0, MAX_DELAY_MS)] | None, or_absent] = None
    bits: Annotated[Annotated[int, within(1, 10_000)] | None, or_absent] = None

    @model_validator(mode="after")
    def _suits_the_action(self) -> Self:
        if self.action == "delay" and self.delay_ms is None:
            raise ValueError("the action delay needs delay_ms")
        if self.action not in ("delay", "repeat") and self.delay_ms is not None:
            raise ValueError(f"delay_ms goes with the action delay or repeat, not {self.action}")
        if self.bits is not None and self.action != "corrupt":
            raise ValueError(f"bits goes with the action corrupt, not {self.action}")
        if self.bits is not None and self.target not in (*SRP_TARGETS, *MEDIA_TARGETS):
            raise ValueError("bits does not go with an H.245 message, which is corrupted by cutting it short")
        return self


Faults = Annotated[
    tuple[Fault, ...],
    Field(max_length=MAX_FAULTS),
    BeforeValidator(lambda value: [value] if isinstance(value, dict) else value),
]
