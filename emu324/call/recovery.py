"""The receiver's side of feedback: which message to send for the damage, as far as the peer can take it."""

from emu324.receiving.video import MeasuredVideo
from h223.control.feedback import MAX_GOBS, MAX_MACROBLOCKS, BadMacroblocks, GobsWanted, PictureWanted
from h223.endpoint import Endpoint
from receiver.damage import PictureDamage

MAX_GOB_SHARE = 0.6
"""Beyond this share of the picture, a whole one costs little more and leaves nothing behind."""


class Recovery:
    def __init__(self, mode: str) -> None:
        self.mode = mode
        """`call.recovery`."""
        self._damaged_rows: set[int] = set()

    def ask(self, video: MeasuredVideo, endpoint: Endpoint, now_s: float) -> None:
        """Call it once a block."""
        receiver = video.receiver
        if receiver is None:
            return
        is_tracking = self.mode == "tracking" and not receiver.damage.is_beyond_tracking
        damage = receiver.damage.take()
        if is_tracking and (damage or receiver.requests.is_warranted) and endpoint.peer_tracks_errors:
            # A picture that could not be used is reported with the next, which shows its place.
            _report(damage, endpoint, now_s)
            video.note_reports(len(damage))
            receiver.requests.forget()
        elif is_tracking and damage and video.codec == "h263":
            columns = receiver.grid[0]
            self._damaged_rows.update(mb // columns for each in damage for run in each.runs for mb in run)
        if video.take_intra_request(now_s):
            damaged, self._damaged_rows = self._damaged_rows, set()
            rows = receiver.grid[1]
            # The damage has spread a little by now, but a peer that cannot track it can do no better.
            gobs = range(min(damaged), max(damaged) + 1) if damaged and is_tracking else range(rows)
            if len(gobs) < MAX_GOB_SHARE * rows and rows <= MAX_GOBS and gobs.stop <= rows:
                endpoint.send_feedback(GobsWanted(gobs), now_s)
                receiver.requests.forget()
            else:
                endpoint.send_feedback(PictureWanted(), now_s)


def _report(damage: list[PictureDamage], endpoint: Endpoint, now_s: float) -> None:
    for picture in damage:
        for run in picture.runs:
            if run.stop <= MAX_MACROBLOCKS:
                endpoint.send_feedback(BadMacroblocks(picture.reference, run), now_s)
