"""Which H.245 message to send for the damage, as far as the peer can take it."""

import math
from collections.abc import Sequence

from h223.control.feedback import MAX_GOBS, MAX_MACROBLOCKS, BadMacroblocks, GobsWanted, PictureWanted
from h223.endpoint import Endpoint
from receiver.feedback.damage import DamageLog, PictureDamage
from receiver.feedback.requests import IntraRequests
from receiver.pictures import Loss, PictureDecoded

MAX_GOB_SHARE = 0.6
"""Beyond this share of the picture, a whole one costs little more and leaves nothing behind."""


class Feedback:
    """Hears of each picture once, when no retransmission can change it any more."""

    def __init__(self) -> None:
        self.mode = "tracking"
        """`call.recovery`."""
        self.intra_requests = self.damage_reports = 0
        self.start("")

    def start(self, codec: str) -> None:
        self.requests, self.damage = IntraRequests(), DamageLog()
        self.damaged_s = -math.inf
        self._has_gobs = codec == "h263"
        self._columns = self._rows = 0
        self._damaged_rows: set[int] = set()

    def note(
        self, pictures: Sequence[PictureDecoded], loss: Loss, columns: int, rows: int, now_s: float
    ) -> None:
        """`loss` came before these pictures. `columns` and `rows` are of macroblocks."""
        self._columns, self._rows = columns, rows
        if loss.pictures:
            self.requests.note_lost(loss.pictures)
            self.damage.note_lost(loss.references, columns * rows)
            self.damaged_s = now_s
        for picture in pictures:
            self.requests.note(picture)
            self.damage.note(picture)
            if picture.verdicts is not None:
                self.damaged_s = now_s

    def send(self, endpoint: Endpoint, now_s: float) -> None:
        """Call it once a block."""
        is_tracking = self.mode == "tracking" and not self.damage.is_beyond_tracking
        damage = self.damage.take()
        if is_tracking and (damage or self.requests.is_warranted) and endpoint.peer_tracks_errors:
            # A picture that could not be used is reported with the next, which shows its place.
            self._report(damage, endpoint, now_s)
        elif is_tracking and damage and self._has_gobs:
            runs = (run for picture in damage for run in picture.runs)
            self._damaged_rows.update(mb // self._columns for run in runs for mb in run)
        if self.requests.take(now_s):
            self.intra_requests += 1
            damaged, self._damaged_rows = self._damaged_rows, set()
            self._request(damaged if is_tracking else set(), endpoint, now_s)

    def _report(self, damage: list[PictureDamage], endpoint: Endpoint, now_s: float) -> None:
        for picture in damage:
            for run in picture.runs:
                if run.stop <= MAX_MACROBLOCKS:
                    endpoint.send_feedback(BadMacroblocks(picture.reference, run), now_s)
        self.damage_reports += len(damage)
        self.requests.forget()

    def _request(self, damaged_rows: set[int], endpoint: Endpoint, now_s: float) -> None:
        # The damage has spread a little by now, but a peer that cannot track it can do no better.
        gobs = range(min(damaged_rows), max(damaged_rows) + 1) if damaged_rows else range(self._rows)
        if len(gobs) < MAX_GOB_SHARE * self._rows and gobs.stop <= self._rows <= MAX_GOBS:
            endpoint.send_feedback(GobsWanted(gobs), now_s)
            self.requests.forget()
        else:
            endpoint.send_feedback(PictureWanted(), now_s)
