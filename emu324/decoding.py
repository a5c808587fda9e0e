"""A coded file to raw pictures: with our own decoders, or FFmpeg's where ours refuse."""

from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path

from codec.catalogue import open_decoder
from codec.encoder import Pixels
from codec.errors import UnsupportedStreamError
from codec.media.elementary import ElementaryStream, open_elementary
from codec.media.foreign import ForeignDecoder, ForeignPicture
from codec.media.writers import I420Writer, Y4mWriter
from codec.pbdbs.layout import is_pbdbs
from codec.pixels import has_even_sides
from codec.stream import decode_stream
from emu324.errors import InputError

_Sized = tuple[Pixels, tuple[int, int] | None]


@dataclass(slots=True)
class Decoded:
    codec: str
    pictures: int = 0
    damaged: int = 0
    """Pictures in which something was concealed."""
    macroblocks_concealed: int = 0
    headers_unread: int = 0
    """Each stands for a picture, or a slice, that is left out."""
    refusal: str | None = None
    """Why our decoder left the file to FFmpeg's."""

    def remarks(self) -> Iterator[str]:
        if self.refusal:
            yield f"FFmpeg decoded this, as our decoder could not: {self.refusal}"
        if self.damaged:
            what = f"{self.macroblocks_concealed} macroblocks" if self.macroblocks_concealed else "damage"
            yield (
                f"concealed {what} in {self.damaged} of {self.pictures} pictures; "
                "the stream is damaged, or uses a coding tool that its headers do not announce"
            )
        if self.headers_unread:
            yield f"{self.headers_unread} damaged headers could not be read, and what they led is left out"


def decode_file(file: Path, output: Path) -> Decoded:
    if output.suffix.lower() not in (".y4m", ".yuv"):
        raise InputError(f"{output}: the output's name must end in .y4m or .yuv")
    stream = open_elementary(file)
    if output.exists() and output.samefile(file):
        raise InputError(f"{output} is the input file")
    nothing = InputError(f"{file} has no {stream.codec} picture that can be decoded")
    decoded = Decoded(stream.codec)
    try:
        _write(_own_pictures(stream, decoded), stream, output, decoded, nothing)
    except UnsupportedStreamError as refusal:
        decoded = Decoded(stream.codec, refusal=str(refusal))
        _write(_ffmpeg_pictures(stream, decoded), stream, output, decoded, refusal)
    return decoded


def _write(
    pictures: Iterator[_Sized], stream: ElementaryStream, output: Path, decoded: Decoded, if_none: Exception
) -> None:
    with Y4mWriter(output, stream.fps) if output.suffix.lower() == ".y4m" else I420Writer(output) as writer:
        for pixels, size in pictures:
            writer.write(pixels, size)
            decoded.pictures += 1
        if not decoded.pictures:
            raise if_none


def _own_pictures(stream: ElementaryStream, decoded: Decoded) -> Iterator[_Sized]:
    def note_damage(macroblocks: int) -> None:
        decoded.damaged += macroblocks > 0
        decoded.headers_unread += macroblocks == 0
        decoded.macroblocks_concealed += macroblocks

    rewritten = stream.codec == "h263" and is_pbdbs(next(stream.chunks(), b""))
    decoder = open_decoder("pbdbs" if rewritten else stream.codec)
    for pixels in decode_stream(decoder, stream.chunks(), note_damage):
        yield pixels, None if has_even_sides(pixels) else (decoder.width, decoder.height)


def _ffmpeg_pictures(stream: ElementaryStream, decoded: Decoded) -> Iterator[_Sized]:
    def pictures() -> Iterator[ForeignPicture]:
        decoder = ForeignDecoder(stream.codec)
        for chunk in stream.chunks():
            yield from decoder.feed(chunk)
        yield from decoder.flush()

    for picture in pictures():
        decoded.damaged += picture.damaged
        yield picture.pixels, picture.size
