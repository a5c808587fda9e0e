"""Follows IAX2's calls (RFC 5456) through its full frames."""

from collections.abc import Iterator

from channel.sip.messages import shown
from channel.traces.flows import Flow, TransportAddress
from channel.traces.iax2 import CONTROL, SIGNALLING, FullFrame
from channel.traces.signalling.dialogs import MAX_DIALOGS, Act, CapturedDialog, Signal

_FRAMES: dict[tuple[int, int], tuple[str, Act]] = {
    (SIGNALLING, 1): ("NEW", "call"),
    (SIGNALLING, 5): ("HANGUP", "release"),
    (SIGNALLING, 6): ("REJECT", "refusal"),
    (SIGNALLING, 7): ("ACCEPT", "progress"),
    (SIGNALLING, 8): ("AUTHREQ", "challenge"),
    (SIGNALLING, 9): ("AUTHREP", "call"),
    (SIGNALLING, 28): ("QUELCH", "other"),
    (SIGNALLING, 29): ("UNQUELCH", "other"),
    (SIGNALLING, 40): ("CALLTOKEN", "progress"),
    (CONTROL, 1): ("HANGUP", "release"),
    (CONTROL, 3): ("RINGING", "progress"),
    (CONTROL, 4): ("ANSWER", "answer"),
    (CONTROL, 5): ("BUSY", "refusal"),
    (CONTROL, 8): ("CONGESTION", "refusal"),
    (CONTROL, 14): ("PROGRESS", "progress"),
    (CONTROL, 15): ("PROCEEDING", "progress"),
    (CONTROL, 16): ("HOLD", "other"),
    (CONTROL, 17): ("UNHOLD", "other"),
}
_HOLDS = {"HOLD": True, "QUELCH": True, "UNHOLD": False, "UNQUELCH": False}
_CALLED_NUMBER, _CAUSE, _CAUSE_CODE = 0x01, 0x16, 0x2A

Party = tuple[TransportAddress, int]
"""One end of a call: its address and its call number."""


class Iax2Reader:
    def __init__(self) -> None:
        self.dialogs: list[CapturedDialog] = []
        self._news: dict[CapturedDialog, FullFrame] = {}
        self.parties: dict[Party, list[tuple[CapturedDialog, bool]]] = {}
        """The calls of each, in turn, and whether it is their A."""

    def take(self, flow: Flow, frame: FullFrame, time_s: float, packet: int) -> None:
        if (known := _FRAMES.get((frame.kind, frame.subclass))) is None:
            return
        (name, act), (source, destination) = known, flow.ends
        sender, receiver = (source, frame.call), (destination, frame.peer_call)
        dialog, is_a = self._known(sender, receiver)
        if dialog is None or (name == "NEW" and self._is_another_call(dialog, frame)):
            if len(self.dialogs) >= MAX_DIALOGS:
                return
            dialog, is_a = CapturedDialog("IAX2"), act in ("call", "release", "other")
            self.dialogs.append(dialog)
        if name == "NEW":
            self._news.setdefault(dialog, frame)
        for party, role in ((sender, is_a), (receiver, not is_a))[: 1 + bool(frame.peer_call)]:
            if (dialog, role) not in (calls := self.parties.setdefault(party, []))[-1:]:
                calls.append((dialog, role))
        if act == "release" and dialog.first("call") and not dialog.first("answer", "refusal"):
            act = "cancel" if is_a else "refusal"
        detail = ", ".join(_words(frame.data)) if frame.kind == SIGNALLING else ""
        signal = Signal(time_s, packet, source, destination, is_a, act, name, detail, None, _HOLDS.get(name))
        signal.has_credentials = name == "AUTHREP"
        dialog.add(signal, (name, frame.timestamp))

    def _known(self, sender: Party, receiver: Party) -> tuple[CapturedDialog | None, bool]:
        """The later of the two ends' calls, as numbers are used again; and whether the sender is its A."""
        known = [*self.parties.get(sender, [])[-1:]]
        known += [(dialog, not is_a) for dialog, is_a in self.parties.get(receiver, [])[-1:]]
        return max(known, key=lambda each: each[0].first_packet, default=(None, True))

    def _is_another_call(self, dialog: CapturedDialog, new: FullFrame) -> bool:
        """A NEW is sent again with a call token, and may be captured twice, or after its answer."""
        is_answered = dialog.first("answer") is not None and new != self._news.get(dialog, new)
        return not new.is_repeat and (is_answered or dialog.first("refusal", "release", "cancel") is not None)


def _words(elements: bytes) -> Iterator[str]:
    at = 0
    while at + 2 <= len(elements) and (end := at + 2 + elements[at + 1]) <= len(elements):
        kind, value, at = elements[at], elements[at + 2 : end], end
        if kind in (_CALLED_NUMBER, _CAUSE) and value:
            yield shown(value.decode(errors="replace"))
        elif kind == _CAUSE_CODE and len(value) == 1:
            yield f"cause {value[0]}"
