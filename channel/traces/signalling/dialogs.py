"""A call's signalling, whatever the protocol."""

import math
from collections.abc import Iterator
from dataclasses import dataclass, field
from typing import Literal, NamedTuple

from channel.traces.flows import Carriage, TransportAddress

MAX_DIALOGS = 20_000
"""Of each protocol. Beyond this, calls are still found by their media."""
MAX_SIGNALS = 400
"""Of one dialog. After them, only its release is kept."""

Act = Literal["call", "progress", "challenge", "refusal", "cancel", "answer", "release", "other"]
"""The first six belong to the attempt to set the call up, and never to a later change of it."""


class Media(NamedTuple):
    """What a session description asks for."""

    addresses: tuple[TransportAddress, ...]
    formats: str
    is_bearer: bool
    """Whether one of the formats carries the octets untouched."""


@dataclass(slots=True)
class Signal:
    time_s: float
    packet: int
    source: TransportAddress
    destination: TransportAddress
    from_a: bool
    """A is the caller, or else the first to make a request."""
    act: Act
    name: str
    detail: str = ""
    """Both may quote the peer, so they are text and never markup."""
    media: Media | None = None
    holds: bool | None = None
    """True if it puts the call on hold or leaves it there, False if it has it running."""
    has_credentials: bool = False
    sends: int = 1
    is_proxys: bool = False
    """Its own headers show that a proxy made it."""


class Hold(NamedTuple):
    start: Signal
    end: Signal | None
    """None if the call was never resumed."""


@dataclass(slots=True, eq=False)
class CapturedDialog:
    protocol: Carriage | Literal["SIP"]
    signals: list[Signal] = field(default_factory=list)
    is_registration: bool = False
    first_packet: int = 0
    last_packet: float = math.inf
    """That which released or refused it."""
    _sent: dict[object, Signal] = field(default_factory=dict)

    def add(self, signal: Signal, identity: object) -> None:
        """A signal with the identity of an earlier one on the same hop is a repeat of it."""
        key = signal.source, signal.destination, identity
        if (first := self._sent.get(key)) is not None:
            first.sends += 1
            return
        if len(self.signals) >= MAX_SIGNALS and (signal.act != "release" or self.last_packet != math.inf):
            return
        self._sent[key] = signal
        self.signals.append(signal)
        self.first_packet = self.first_packet or signal.packet
        if signal.act in ("call", "answer") and not self.first("release"):
            self.last_packet = math.inf
        elif signal.act == "release" or (signal.act == "refusal" and not self.first("answer")):
            self.last_packet = signal.packet

    def first(self, *acts: Act) -> Signal | None:
        return next((signal for signal in self.signals if signal.act in acts), None)

    def last(self, *acts: Act) -> Signal | None:
        return next((signal for signal in reversed(self.signals) if signal.act in acts), None)

    def is_proxys(self, signal: Signal) -> bool:
        """For the first signal of its kind: whether it starts at a box that otherwise only passes them on."""
        earlier = (
            each for each in self.signals if each.from_a == signal.from_a and each.packet < signal.packet
        )
        return signal.is_proxys or any(each.destination == signal.source for each in earlier)

    def overlaps(self, first_packet: int, last_packet: int) -> bool:
        return self.first_packet <= last_packet and first_packet <= self.last_packet

    @property
    def described(self) -> list[tuple[Signal, Media]]:
        return [(signal, signal.media) for signal in self.signals if signal.media is not None]

    def holds(self) -> Iterator[Hold]:
        start = None
        for signal in self.signals:
            if signal.holds and start is None:
                start = signal
            elif signal.holds is False and start is not None:
                yield Hold(start, signal)
                start = None
        if start is not None:
            yield Hold(start, None)
