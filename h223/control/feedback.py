"""The H.245 messages by which a decoder tells an encoder of damage. On the wire, macroblocks count from 1."""

from dataclasses import dataclass
from typing import Any

from h223.control.messages import Message

MAX_MACROBLOCKS = 9216
MAX_GOBS = 18
REFERENCE_MODULUS = 1024
MAX_LOST_PICTURES = 32
"""Of one message's list; no encoder remembers more."""


@dataclass(frozen=True, slots=True)
class PictureWanted:
    pass


@dataclass(frozen=True, slots=True)
class GobsWanted:
    gobs: range


@dataclass(frozen=True, slots=True)
class MacroblocksWanted:
    macroblocks: range
    """From the start of the picture, or of `gob` if that is given."""
    gob: int | None = None


@dataclass(frozen=True, slots=True)
class BadMacroblocks:
    reference: int
    """The picture's temporal reference, modulo `modulus`."""
    macroblocks: range
    modulus: int = REFERENCE_MODULUS


Feedback = PictureWanted | GobsWanted | MacroblocksWanted | BadMacroblocks


def feedback_command(channel: int, feedback: PictureWanted | GobsWanted | BadMacroblocks) -> dict[str, Any]:
    """The body of a `miscellaneousCommand`."""
    kind: tuple[str, Any]
    match feedback:
        case PictureWanted():
            kind = "videoFastUpdatePicture", None
        case GobsWanted(gobs):
            kind = "videoFastUpdateGOB", {"first": gobs.start, "count": len(gobs)}
        case BadMacroblocks(reference, macroblocks):
            fields = {"first": macroblocks.start + 1, "count": len(macroblocks)}
            kind = "videoBadMBs", fields | {"temporalReference": reference % REFERENCE_MODULUS}
    return {"channel": channel, "type": kind}


def read_feedback(message: Message) -> list[Feedback]:
    """What a `miscellaneousCommand` or `miscellaneousIndication` says of the video, if anything."""
    kind, fields = message.body["type"]
    match kind:
        case "videoFastUpdatePicture":
            return [PictureWanted()]
        case "videoFastUpdateGOB":
            return [GobsWanted(range(fields["first"], fields["first"] + fields["count"]))]
        case "videoFastUpdateMB":
            return [MacroblocksWanted(_run(fields), fields.get("firstGob"))]
        case "videoBadMBs":
            return [BadMacroblocks(fields["temporalReference"], _run(fields))]
        case "videoNotDecodedMBs":
            return [BadMacroblocks(fields["temporalReference"], _run(fields), modulus=256)]
        case "lostPicture":
            return [_lost(each, range(MAX_MACROBLOCKS)) for each in fields[:MAX_LOST_PICTURES]]
        case "lostPartialPicture":
            return [_lost(fields["picture"], _run(fields))]
    return []


def _lost(picture: tuple[str | None, int], macroblocks: range) -> Feedback:
    """Our streams number their pictures only by temporal reference, and keep none for the long term."""
    form, number = picture
    return BadMacroblocks(number, macroblocks) if form == "pictureNumber" else PictureWanted()


def _run(fields: dict[str, int]) -> range:
    first = fields.get("first", 1) - 1
    return range(first, first + fields["count"])
