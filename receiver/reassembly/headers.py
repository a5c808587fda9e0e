"""Settles on a picture's configuration and header, whatever arrived of them."""

from dataclasses import dataclass, replace

from codec.bits import Bits
from codec.decoder import Decoder, MarkerKind, PictureHeader
from codec.errors import UnsupportedStreamError
from receiver.open_picture import OpenPicture, Segment
from receiver.pictures import VideoCounts
from receiver.pieces import prefix_distance


@dataclass(slots=True)
class ChosenHeader:
    header: PictureHeader
    intact: bool = False
    guessed: bool = False
    in_doubt: bool = False
    """Intact segments may decode differently under the header that was sent."""


class HeaderReader:
    def __init__(self, decoder: Decoder, counts: VideoCounts) -> None:
        self._decoder = decoder
        self._counts = counts
        self._has_intact_config = False

    def configure_out_of_band(self, config: bytes) -> None:
        bits = Bits(config)
        markers = self._decoder.find_markers(bits, 0, bits.size_bits)
        ends = [marker.bit for marker in markers[1:]] + [bits.size_bits]
        for marker, end_bit in zip(markers, ends, strict=False):
            if marker.kind == MarkerKind.CONFIG:
                self._configure(bits, marker.bit, end_bit, intact=True)

    def configure(self, picture: OpenPicture) -> None:
        """A damaged configuration is used only for want of any other."""
        trusted = self._has_intact_config
        for unit in picture.units:
            intact = unit.damage_start_bit < 0 and not unit.repaired
            if intact or not trusted:
                self._configure(picture.bits, unit.start_bit, unit.end_bit, intact=intact)

    def _configure(self, bits: Bits, start_bit: int, end_bit: int, *, intact: bool) -> None:
        try:
            accepted = self._decoder.configure(bits, start_bit, end_bit)
        except UnsupportedStreamError as error:
            self._refuse(error, intact=intact)
        else:
            self._has_intact_config |= intact and accepted

    def _refuse(self, error: UnsupportedStreamError, *, intact: bool) -> None:
        if intact:
            self._counts.refusal = str(error)

    def read(self, picture: OpenPicture) -> ChosenHeader | None:
        """The first intact header or copy of it; else the damaged one that most copies agree with."""
        doubtful = []
        for segment in picture.segments:
            header = self._read_at(picture, segment)
            if header is None:
                continue
            if not (segment.repaired or 0 <= segment.damage_start_bit < header.end_bit):
                return ChosenHeader(header, intact=True)
            if self._keeps_format(picture, segment):
                doubtful.append(header)
        identities = [header.identity for header in doubtful]
        return ChosenHeader(max(doubtful, key=lambda h: identities.count(h.identity))) if doubtful else None

    def _read_at(self, picture: OpenPicture, segment: Segment) -> PictureHeader | None:
        try:
            header: PictureHeader | None = self._decoder.read_header(
                picture.bits, segment.start_bit, segment.end_bit
            )
        except UnsupportedStreamError as error:
            self._refuse(error, intact=segment.damage_start_bit < 0 and not segment.repaired)
            return None
        return header

    def _keeps_format(self, picture: OpenPicture, segment: Segment) -> bool:
        if segment.kind != MarkerKind.PICTURE or not picture.has_reference:
            return True
        data = picture.bits.tobytes()[segment.start_bit >> 3 :]
        return prefix_distance(data, self._decoder.picture_prefix()) == 0

    def choose(self, picture: OpenPicture, expected_ticks: int) -> ChosenHeader | None:
        """As `read`, but a damaged or lost header gives way to a guess that parses more of the picture."""
        chosen = self.read(picture)
        if chosen is not None and chosen.intact:
            return chosen
        best = (-1, 0) if chosen is None else self._parsed(picture, chosen.header)
        if 2 * best[0] <= self._decoder.mb_count:
            for intra in (not picture.has_reference, picture.has_reference):
                guess = self._decoder.guess_header(intra, expected_ticks)
                if guess is None:
                    continue
                parsed, is_retyped = (
                    self._parsed(picture, guess),
                    chosen is None or intra != chosen.header.intra,
                )
                # An intra picture is long, so something in it parses. If nothing does, it is hardly one.
                wins_tie = is_retyped and (parsed > best or (parsed == best and not (intra or best[0])))
                if parsed[0] > best[0] or (wins_tie and (picture.has_reference or parsed > best)):
                    chosen, best = ChosenHeader(guess, guessed=True), parsed
        if chosen is not None and chosen.guessed and best[0] == 0 and _may_be_noise(picture):
            return None
        if chosen is not None:
            chosen.in_doubt = best[0] == 0 or not (chosen.guessed or self._is_as_expected(chosen.header))
        return chosen

    def _parsed(self, picture: OpenPicture, header: PictureHeader) -> tuple[int, int]:
        """The macroblocks of faultless segments; where those tie, the wrong type meets a fault sooner."""
        self._decoder.begin_picture(header)
        return picture.trial_parse()

    def _is_as_expected(self, header: PictureHeader) -> bool:
        guess = self._decoder.guess_header(header.intra, header.ticks)
        return guess is None or _unchecked_fields(guess) == _unchecked_fields(header)


def _may_be_noise(picture: OpenPicture) -> bool:
    """Wrecked stuffing is full of zeros, and so of things that look like markers."""
    has_start = any(segment.kind == MarkerKind.PICTURE for segment in picture.segments)
    return not has_start and all(span.piece.sdu is None or not span.piece.intact for span in picture.spans)


def _unchecked_fields(header: PictureHeader) -> object:
    """What shapes every segment's pixels and breaks no syntax if wrong: MPEG-4's rounding, AVS's tools."""
    if (tools := getattr(header, "tools", None)) is not None:
        return tools if tools.fixed_quant else replace(tools, quant=0)
    return getattr(header, "round_down", None)
