"""AMR narrow-band coding through the system's libopencore-amrnb, as no wheel has an encoder."""

import ctypes
import os
import weakref
from contextlib import suppress
from functools import cache

from codec.errors import MediaError
from codec.media import amr

LIBRARY_VARIABLE = "EMU324_AMR_LIBRARY"
"""Names the library's file where the loader would not find it; `none` does without."""
FRAME_OCTETS = 320
"""160 samples of 16 bits."""

_USUAL_NAMES = (
    "libopencore-amrnb.so.0",
    "libopencore-amrnb.0.dylib",
    "/opt/homebrew/lib/libopencore-amrnb.0.dylib",
)
_STATE, _OCTETS, _INT = ctypes.c_void_p, ctypes.c_char_p, ctypes.c_int
_SIGNATURES = {
    "Encoder_Interface_init": (_STATE, [_INT]),
    "Encoder_Interface_Encode": (_INT, [_STATE, _INT, _OCTETS, _OCTETS, _INT]),
    "Encoder_Interface_exit": (None, [_STATE]),
    "Decoder_Interface_init": (_STATE, []),
    "Decoder_Interface_Decode": (None, [_STATE, _OCTETS, _OCTETS, _INT]),
    "Decoder_Interface_exit": (None, [_STATE]),
}
# The library reads and writes without being told a length, so its buffers have room to spare.
_STORED_OCTETS = 64


def is_present() -> bool:
    return _load(os.environ.get(LIBRARY_VARIABLE)) is not None


def require() -> ctypes.CDLL:
    library = _load(os.environ.get(LIBRARY_VARIABLE))
    if library is None:
        raise MediaError(
            "encoding AMR needs libopencore-amrnb: install libopencore-amrnb0 (apt) or opencore-amr "
            "(dnf, brew), or set audio.codec=g723"
        )
    return library


@cache
def _load(chosen: str | None) -> ctypes.CDLL | None:
    if chosen == "none":
        return None
    for name in [chosen] if chosen else _USUAL_NAMES:
        with suppress(OSError, AttributeError):
            library = ctypes.CDLL(name)
            for function_name, (result, arguments) in _SIGNATURES.items():
                function = getattr(library, function_name)
                function.restype, function.argtypes = result, arguments
            return library
    if chosen:
        raise MediaError(f"{LIBRARY_VARIABLE} names {chosen}, which does not load as libopencore-amrnb")
    return None


class Encoder:
    def __init__(self, mode: int, *, silence_suppression: bool) -> None:
        self._library, self._mode = require(), mode
        self._state = self._library.Encoder_Interface_init(silence_suppression)
        weakref.finalize(self, self._library.Encoder_Interface_exit, self._state)
        self._stored = ctypes.create_string_buffer(_STORED_OCTETS)

    def encode(self, samples: bytes) -> bytes:
        """One frame of sound, to IF2."""
        # The library filters its input in place.
        scratch = ctypes.create_string_buffer(samples, FRAME_OCTETS)
        octets = self._library.Encoder_Interface_Encode(self._state, self._mode, scratch, self._stored, 0)
        return next(amr.from_storage(self._stored.raw[: max(0, octets)]), amr.NO_DATA_FRAME)


class Decoder:
    def __init__(self) -> None:
        self._library = require()
        self._state = self._library.Decoder_Interface_init()
        weakref.finalize(self, self._library.Decoder_Interface_exit, self._state)
        self._samples = ctypes.create_string_buffer(FRAME_OCTETS)

    def decode(self, frame: bytes) -> bytes:
        """A well-formed IF2 frame, to sound. One without data is concealed, or gives comfort noise."""
        is_bad = amr.frame_type(frame) > amr.SID
        stored = amr.to_storage(amr.NO_DATA_FRAME if is_bad else frame).ljust(_STORED_OCTETS, b"\0")
        self._library.Decoder_Interface_Decode(self._state, stored, self._samples, is_bad)
        return self._samples.raw
