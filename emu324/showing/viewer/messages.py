"""What a browser may ask, and how frames and sound are sent to it."""

import base64
import json
import struct
from typing import Annotated, Literal, get_args

from pydantic import BaseModel, ConfigDict, Field, TypeAdapter, ValidationError

from codec.pixels import picture_size
from emu324.errors import InputError
from emu324.events import FrameShown, SoundPlayed
from emu324.showing.markup.overlay import marked_blocks

ChannelKey = Literal["ber", "ber_burst", "radio_fer", "radio_fer_burst", "loss", "loss_burst"]
CHANNEL_KEYS: tuple[str, ...] = get_args(ChannelKey)
MAX_REQUEST_OCTETS = 1024


class _Request(BaseModel):
    model_config = ConfigDict(strict=True, extra="forbid", allow_inf_nan=False)


class SetChannel(_Request):
    type: Literal["channel"]
    key: ChannelKey
    value: float | None


class SetMethod(_Request):
    type: Literal["method"]
    name: str


class SetRecovery(_Request):
    type: Literal["recovery"]
    name: str


class Burst(_Request):
    type: Literal["burst"]


class Watch(_Request):
    type: Literal["watch"]
    stream: str


Request = SetChannel | SetMethod | SetRecovery | Burst | Watch
_REQUEST: TypeAdapter[Request] = TypeAdapter(Annotated[Request, Field(discriminator="type")])


def read_request(text: str | bytes) -> Request:
    """Checks its form; `Controls` checks its values."""
    try:
        return _REQUEST.validate_json(text)
    except ValidationError as error:
        raise InputError(f"not a control message: {error.errors()[0]['msg']}") from None


def pack_sound(sound: SoundPlayed) -> dict[str, object]:
    """16-bit samples, low octet first."""
    samples = base64.b64encode(sound.samples.astype("<i2").tobytes()).decode()
    return {"type": "sound", "stream": sound.stream, "startS": sound.sound_s, "samples": samples}


def pack_frame(frame: FrameShown, method: str) -> bytes:
    """The length of a JSON header, the header, then its `pictures` as I420.

    Raw pictures cost the call's process nothing to make, and add no damage of their own.
    """
    offered = {"source": frame.source, "baseline": frame.baseline, "received": frame.pixels}
    pictures = {
        name: pixels
        for name, pixels in offered.items()
        if pixels is not None and pixels.shape == frame.pixels.shape
    }
    width, height = size = picture_size(frame.pixels)
    blocks = [] if frame.frozen else marked_blocks(frame.verdicts, frame.reasons, method, frame.healing, size)
    header = {
        "stream": frame.stream,
        "index": frame.index,
        "bearerS": frame.bearer_s,
        "width": width,
        "height": height,
        "pictures": list(pictures),
        "psnr": {"baseline": frame.baseline_psnr_y, "received": frame.psnr_y},
        "soundS": frame.sound_s,
        "frozen": frame.frozen,
        "method": method,
        "blocks": [(b.column, b.row, b.mark.name, b.concealed, b.story) for b in blocks],
    }
    text = json.dumps(header).encode()
    return b"".join([struct.pack("<I", len(text)), text, *(pixels.tobytes() for pixels in pictures.values())])
