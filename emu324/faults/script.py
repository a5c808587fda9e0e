"""Applies plugins that tamper, and then the scenario's faults, to what a terminal is about to send."""

from collections.abc import Callable, Iterator
from dataclasses import replace
from functools import partial
from random import Random

from emu324.stored.faults import FAULT_RUNG, FaultLog, FiredFault
from emu324.stored.history import MessageArrived
from h223.control import messages
from h223.control.srp import COMMAND, WNSRP_COMMAND
from h223.crc import syndrome
from h223.departures import Departure, Hook
from h223.sdu import AL3
from scenarios import Scenario
from scenarios.faults import Fault
from scenarios.tampers import TAMPERS, Tamper

SENT_STREAMS = {"a": "a-to-b", "b": "b-to-a"}
USUAL_BITS = 16
"""More than repair can undo."""
MAX_RUNGS = 10
"""For each fault, so that one which goes on for long leaves room in the ladder for the messages."""

_DRAWS = 8
_DONE = {"drop": "dropped", "corrupt": "corrupted", "repeat": "repeated", "delay": "delayed"}
_NOUNS = {
    "srp": "SRP frame",
    "srp-command": "SRP command",
    "srp-response": "SRP response",
    "key-picture": "key picture",
    "video-sdu": "video SDU",
    "speech": "speech frame",
    "retransmission": "AL3 request or answer",
}


class FaultScript:
    """One side's. It counts what the terminal means to send, so that no fault shifts another's target."""

    def __init__(self, scenario: Scenario, side: str, add_rung: Callable[[MessageArrived], None]) -> None:
        self.log = FaultLog(side)
        self._faults = {n: fault for n, fault in enumerate(scenario.faults) if fault.side in (side, "both")}
        self._tampers = list(TAMPERS.values())
        self._side, self._seed, self._add_rung = side, scenario.seed, add_rung

    @property
    def hook(self) -> Hook | None:
        """None where there is nothing to do, which spares the endpoint its gate."""
        return self._apply if self._faults or self._tampers else None

    def _apply(self, departure: Departure, now_s: float) -> list[Departure]:
        targets = dict(_targets(departure))
        self.log.seen.update(target for target, is_new in targets.items() if is_new)
        leaving = [departure]
        for tamper in self._tampers:
            leaving = self._tampered(leaving, tamper, next(iter(targets)), now_s)
        for number, fault in self._faults.items():
            place = self.log.seen[fault.target]
            if fault.target in targets and fault.nth <= place < fault.nth + fault.count and leaving:
                random = Random(f"{self._seed} {self._side} {number} {departure.octets.hex()}")
                leaving = [spoilt for each in leaving for spoilt in _spoil(each, fault, random)]
                if targets[fault.target]:
                    self._note(number, fault.action, fault.target, now_s, partial(self._in_words, fault))
                    self.log.fired[number].until_s = round(now_s + (fault.delay_ms or 0.0) / 1000, 3)
        return leaving

    def _tampered(
        self, leaving: list[Departure], tamper: Tamper, target: str, now_s: float
    ) -> list[Departure]:
        from emu324.packets.tampering import tamper_with

        def in_words(first: int, count: int) -> str:
            what = named(target, first, first) + f" and {count - 1} more" * (count > 1)
            return f"{self._side.upper()}'s plugin {tamper.name} tampered with its {what}"

        left = [new for each in leaving for new in tamper_with(each, tamper, SENT_STREAMS[self._side], now_s)]
        if left != leaving:
            self._note(f"{tamper.name} {target}", "tamper", target, now_s, in_words)
        return left

    def _note(
        self, key: int | str, action: str, target: str, now_s: float, in_words: Callable[[int, int], str]
    ) -> None:
        """`in_words` is given the place of the first that was hit, and how many were."""
        at_s, place = round(now_s, 3), self.log.seen[target]
        fired = self.log.fired.setdefault(key, FiredFault(self._side, action, target, place, 0, at_s, at_s))
        fired.count += 1
        fired.until_s, fired.text = at_s, in_words(fired.nth, fired.count)
        if fired.count <= MAX_RUNGS:
            self._add_rung(MessageArrived(SENT_STREAMS[self._side], now_s, FAULT_RUNG, in_words(place, 1)))

    def _in_words(self, fault: Fault, first: int, count: int) -> str:
        how = f" {'by' if fault.action == 'delay' else 'after'} {fault.delay_ms or 0:g} ms" * bool(
            fault.delay_ms
        )
        what = named(fault.target, first, first + count - 1)
        return f"{self._side.upper()} {_DONE[fault.action]} its {what}{how}"


def named(target: str, first: int, last: int) -> str:
    """As in `30th to 32nd picture`."""
    places = " to ".join(map(_ordinal, dict.fromkeys((first, last))))
    return f"{places} {_NOUNS.get(target, target)}"


def _ordinal(number: int) -> str:
    ending = "th" if number % 100 in (11, 12, 13) else {1: "st", 2: "nd", 3: "rd"}.get(number % 10, "th")
    return f"{number}{ending}"


def _targets(departure: Departure) -> Iterator[tuple[str, bool]]:
    """The targets that it is or is part of, the plainest first, and whether it begins each."""
    match departure.kind:
        case "h245":
            message = next(messages.decode(departure.octets))
            yield message.name, True
            if message.name == "miscellaneousCommand":
                yield message.body["type"][0], True
        case "srp":
            yield "srp", True
            yield "srp-command" if departure.octets[0] in (COMMAND, WNSRP_COMMAND) else "srp-response", True
        case "speech" | "retransmission":
            yield departure.kind, True
        case "video":
            yield "video-sdu", True
            yield "picture", departure.starts_picture
            if departure.in_key_picture:
                yield "key-picture", departure.starts_picture


def _spoil(departure: Departure, fault: Fault, random: Random) -> list[Departure]:
    later = replace(departure, delay_s=departure.delay_s + (fault.delay_ms or 0.0) / 1000)
    match fault.action:
        case "delay":
            return [later]
        case "repeat":
            return [departure, later]
        case "corrupt":
            return [replace(departure, octets=_corrupted(departure, fault.bits or USUAL_BITS, random))]
    return []


def _corrupted(departure: Departure, bits: int, random: Random) -> bytes:
    """A message breaks H.245's syntax. Anything else fails its CRC, with its header and the CRC unharmed."""
    octets = departure.octets
    if departure.kind == "h245":
        return octets[:-1] or octets
    layer = AL3 if departure.kind == "srp" else departure.channel.layer
    payload_bits = range(8 * layer.header_octets, 8 * (len(octets) - layer.crc_octets))
    for _ in range(_DRAWS):
        flips = sum(1 << bit for bit in random.sample(payload_bits, min(bits, len(payload_bits))))
        spoilt = (int.from_bytes(octets, "little") ^ flips).to_bytes(len(octets), "little")
        if syndrome(layer, spoilt):
            break
    return spoilt
