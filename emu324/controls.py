"""Changing a call or a replay while it runs."""

from collections import deque
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

from channel.line import DEFAULT_BURST_MS, Channel
from channel.models.settings import read_changes
from emu324.errors import InputError
from receiver.methods import method_names
from scenarios.schema import RECOVERIES

MAX_PENDING = 256
MAX_BURST_MS = 10_000


@dataclass(frozen=True, slots=True)
class ChangeChannel:
    keys: dict[str, Any]

    def apply(self, channel: Channel) -> None:
        channel.change(self.keys)


@dataclass(frozen=True, slots=True)
class FireBurst:
    duration_ms: float

    def apply(self, channel: Channel) -> None:
        channel.fire_burst(self.duration_ms)


@dataclass(frozen=True, slots=True)
class SwitchMethod:
    name: str


@dataclass(frozen=True, slots=True)
class SwitchRecovery:
    name: str


Command = ChangeChannel | FireBurst | SwitchMethod | SwitchRecovery


class Controls:
    """Safe to use from any thread or a signal handler. A bad value is refused at once with a ValueError.

    The driver takes the commands before its next block, and applies them to both directions.
    """

    def __init__(self) -> None:
        self.pending: deque[Command] = deque(maxlen=MAX_PENDING)
        self.stopped = False

    def change_channel(self, keys: Mapping[str, object]) -> None:
        """Sets keys of the `channel` table, as in `{"ber": 1e-3}`."""
        read_changes(keys)
        self.pending.append(ChangeChannel(dict(keys)))

    def fire_burst(self, duration_ms: float = DEFAULT_BURST_MS) -> None:
        """Turns the next stretch of the line into noise."""
        if not 0 < duration_ms <= MAX_BURST_MS:
            raise InputError(f"a burst of {duration_ms} ms is outside 0 to {MAX_BURST_MS}")
        self.pending.append(FireBurst(duration_ms))

    def switch_method(self, name: str) -> None:
        if name not in method_names():
            raise InputError(f"{name!r} is not one of {', '.join(method_names())}")
        self.pending.append(SwitchMethod(name))

    def switch_recovery(self, name: str) -> None:
        """Sets `call.recovery`. It has no effect on a replay, or on a call without feedback."""
        if name not in RECOVERIES:
            raise InputError(f"{name!r} is not one of {', '.join(RECOVERIES)}")
        self.pending.append(SwitchRecovery(name))

    def stop(self) -> None:
        """Ends the run early, with the results so far."""
        self.stopped = True
