"""Stretches of received video, and the coded picture that they add up to."""

from copy import deepcopy
from dataclasses import dataclass, field, replace

from codec.decoder import PictureHeader
from h223.sdu import SduReceived


@dataclass(slots=True)
class Piece:
    """Octets that followed one another in the sent stream."""

    data: bytes
    intact: bool
    arrival_s: float
    after_gap: bool = False
    sdu: SduReceived | None = None
    """Set if `data` is the whole payload of this SDU, so that its CRC speaks of it."""
    repaired: bool = False
    flips: int = 0
    repair_chance: float = 0.0
    doubts: tuple[tuple[int, float], ...] = ()
    """How many bits repair changed, the chance that it is exact, and that each of some bits is wrong."""
    audio_before_ok: bool | None = None
    header_errors: int = 0
    """The bits of the adaptation layer's header that the SDUs around it show to be wrong."""
    stray: bool = False
    """The SDUs around it turned out to follow one another, so it is no part of the stream."""

    def __deepcopy__(self, memo: dict[int, object]) -> "Piece":
        """Its SDU, like an assembly's header, is never changed, and so is shared."""
        return replace(self)


@dataclass(slots=True)
class Assembly:
    """What arrived of one picture."""

    pieces: list[Piece] = field(default_factory=list)
    after_loss: bool = False
    """Data went missing just before it, so whole pictures may have."""
    after_idle: bool = False
    """The line carried no video for a while before it, and nothing was lost."""
    ordered: bool = True
    """The stream's segments come in raster order, as far as has been seen."""
    ends_whole: bool = False
    """The next picture began right after it, so nothing is missing from its end."""
    following: PictureHeader | None = None
    """The intact header that ended it, if one did."""
    began_s: float | None = None
    """When it came, if its first pieces turned out to be scraps of an earlier picture."""
    may_stop_short: bool = False
    """All that came of it was intact, and it ended because no more came."""

    def __deepcopy__(self, memo: dict[int, object]) -> "Assembly":
        return replace(self, pieces=deepcopy(self.pieces, memo))

    def split(self, index: int) -> tuple["Assembly", "Assembly"]:
        """As two pictures, the second of which starts at that piece."""
        after_gap = self.pieces[index].after_gap
        return (
            replace(self, pieces=self.pieces[:index], ends_whole=not after_gap, following=None),
            replace(self, pieces=self.pieces[index:], after_loss=after_gap, after_idle=False),
        )

    @property
    def data(self) -> bytes:
        return b"".join([piece.data for piece in self.pieces])

    @property
    def intact(self) -> bool:
        for piece in self.pieces:  # noqa: SIM110 - a generator takes twice as long, and every picture asks
            if piece.after_gap or not piece.intact:
                return False
        return True


def prefix_distance(data: bytes, prefix: tuple[bytes, bytes]) -> int:
    """How many of a (value, mask) prefix's bits `data` gets wrong, or lacks."""
    value, mask = prefix
    head = data[: len(value)]
    if len(head) < len(value):
        head += bytes(octet ^ 0xFF for octet in value[len(head) :])
    return ((int.from_bytes(head) ^ int.from_bytes(value)) & int.from_bytes(mask)).bit_count()


def resembles(data: bytes, prefix: tuple[bytes, bytes]) -> bool:
    """Whether `data` opens with the prefix, allowing for one wrong bit in eight."""
    known_bits = int.from_bytes(prefix[1]).bit_count()
    return known_bits > 0 and prefix_distance(data, prefix) <= known_bits // 8
