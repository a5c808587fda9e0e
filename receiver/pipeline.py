"""Takes one coded picture through a method: repair, header, decoding, detection and concealment.

Invariants:
- Only `decode` finishes a picture or gives it a place in time. The rest only look, as often as they like.
- `picture` holds the assembly that was loaded last, so it is loaded again after any change of size or data.
"""

import math

from codec.decoder import Decoder, Mode
from receiver.open_picture import OpenPicture
from receiver.pictures import Healing, Loss, PictureDecoded, SduRepaired, Verdict, VideoCounts
from receiver.pieces import Assembly
from receiver.reassembly.headers import ChosenHeader, HeaderReader
from receiver.reassembly.splices import find_splice, first_unplaced_bit, has_break
from receiver.reassembly.timeline import Arrival, Outlook, Timeline
from receiver.stage import Method

MAX_INVENTED_PICTURES = 2
"""Motion carried on for longer than this does more harm than standing still."""
MAX_LISTED_LOSSES = 32
_NO_PLACES, _NO_LOSS, _INTRA = range(0), Loss(), int(Mode.INTRA)


class Pipeline:
    def __init__(self, decoder: Decoder, counts: VideoCounts, config: bytes, playout_s: float) -> None:
        self.decoder, self.counts, self._playout_s = decoder, counts, playout_s
        self.picture, self.timeline = OpenPicture(decoder), Timeline()
        self.keeps_motion = False
        self.loss = _NO_LOSS
        """What the last call to `decode` found."""
        self._headers = HeaderReader(decoder, counts)
        self.configure = self._headers.configure_out_of_band
        self.configure(config)
        self._dropped_last = False

    def probe(self, assembly: Assembly) -> tuple[bool, float]:
        """Whether a picture that may still be arriving is complete, and when it is due."""
        self._load(assembly)
        chosen = self._headers.read(self.picture)
        if chosen is None:
            return False, 0.0 if self.picture.segments else math.inf
        self.decoder.begin_picture(chosen.header)
        complete = self.picture.trial_parse()[0] >= self.decoder.mb_count
        return complete, self._due_s(self._locate(assembly, chosen))

    def due_s(self, assembly: Assembly) -> float:
        """Of a picture that may still be arriving, whether or not its header has."""
        self._load(assembly)
        if not self.picture.segments:
            return math.inf
        return self._due_s(self._locate(assembly, self._headers.read(self.picture)))

    def part(self, assembly: Assembly) -> tuple[Assembly, Assembly | None]:
        """The first picture in it, and the rest if a loss has spliced a later one on."""
        if assembly.intact:
            return assembly, None
        self._load(assembly)
        if not has_break(self.picture):
            return assembly, None
        chosen = self._headers.read(self.picture)
        is_full = chosen and self._outlook(assembly, chosen, self._locate(assembly, chosen)).free_places == 0
        if is_full or (chosen := self._headers.choose(self.picture, 0)) is None:
            return assembly, None
        outlook = self._outlook(assembly, chosen, self._locate(assembly, chosen))
        index = find_splice(self.picture, chosen.header, outlook)
        return (assembly, None) if index is None else assembly.split(index)

    def decode(self, assembly: Assembly, method: Method, now_s: float) -> list[PictureDecoded]:
        """The picture, after any that were invented for a gap before it; nothing if it is unusable."""
        assembly.after_loss |= self._dropped_last
        chosen, repairs = self._read_header(assembly), list[SduRepaired]()
        if chosen is None or not self.picture.arrived_intact:
            chosen, repairs = self._mend(assembly, method)
        if chosen is None:
            self._drop(assembly)
            return []
        if chosen.guessed:
            self._note_lost_header(assembly)
        arrival = _arrival(assembly)
        ticks = self._locate(assembly, chosen, arrival)
        lost_ticks = self._find_lost_pictures(ticks, after_loss=assembly.after_loss)
        if method.reviser is not None and method.reviser.is_due:
            self.decoder.begin_picture(chosen.header)
            method.reviser.revise(self.picture)
        pictures, can_invent = [], self.picture.has_reference and not self.decoder.reorders
        if lost_ticks and method.invents_lost_pictures and can_invent:
            pictures = self._invent(lost_ticks[:MAX_INVENTED_PICTURES], chosen, method, now_s)
            self.picture.load(assembly)
            chosen = self._headers.choose(self.picture, self.timeline.reference(ticks)) or chosen
        is_unharmed = self.picture.arrived_intact and not repairs
        outlook = None if is_unharmed else self._outlook(assembly, chosen, ticks)
        self.timeline.place(chosen.header, ticks, arrival, intact=chosen.intact)
        pictures.append(decoded := self._reconstruct(chosen, ticks, method, now_s, outlook))
        decoded.repairs, self._dropped_last = tuple(repairs), _may_swallow_next(decoded, assembly)
        for picture in pictures:
            picture.arrival_s = assembly.pieces[0].arrival_s
        return pictures

    def mark_refreshed(self, picture: PictureDecoded) -> None:
        """Marks the intact intra macroblocks of the predicted picture that was decoded last."""
        if not picture.intra and _INTRA in (modes := self.decoder.macroblocks["mode"]).tobytes():
            is_intra = (modes == _INTRA).reshape(-1, self.decoder.mb_width)
            if picture.verdicts is not None:
                is_intra &= picture.verdicts == Verdict.INTACT.value
            picture.mark_healed(is_intra, Healing.REFRESHED)

    def _read_header(self, assembly: Assembly) -> ChosenHeader | None:
        self._load(assembly)
        chosen = self._headers.read(self.picture)
        if chosen and chosen.intact and getattr(chosen.header, "width", 0) not in (0, self.decoder.width):
            # H.263 may change its size at any intra picture, and with it the GOBs' addresses.
            self.decoder.begin_picture(chosen.header)
            self.picture.load(assembly)
        return chosen

    def _mend(self, assembly: Assembly, method: Method) -> tuple[ChosenHeader | None, list[SduRepaired]]:
        picture, expected_ticks = self.picture, self.timeline.reference(self._locate(assembly, None))
        if not self.decoder.width and assembly.following is not None:
            # With the very first header lost, the second at least gives the picture's size.
            self.decoder.begin_picture(assembly.following)
            picture.load(assembly)
        mender = method.mender
        repairs = [] if mender is None else mender.mend(assembly, picture, self._headers, expected_ticks)
        return self._headers.choose(picture, expected_ticks) if picture.segments else None, repairs

    def _drop(self, assembly: Assembly) -> None:
        """Configuration that came by itself is no lost picture."""
        self._dropped_last = bool(self.picture.segments or not self.picture.units)
        self.loss = Loss(self._dropped_last)
        self.counts.octets_dropped += len(assembly.data) * self._dropped_last

    def _note_lost_header(self, assembly: Assembly) -> None:
        """Whatever came before a gap that took the header was a scrap of an earlier picture."""
        self.counts.headers_rebuilt += 1
        for span in self.picture.spans:
            if span.piece.after_gap and span.start_bit <= self.picture.segments[0].start_bit:
                assembly.after_loss, assembly.began_s = True, span.piece.arrival_s

    def _find_lost_pictures(self, ticks: int, *, after_loss: bool) -> range:
        places, self.loss = self.timeline.places_before(ticks) if after_loss else _NO_PLACES, _NO_LOSS
        if places:
            self.loss = Loss(len(places), list(map(self.timeline.reference, places[:MAX_LISTED_LOSSES])))
        return places

    def _load(self, assembly: Assembly) -> None:
        self.picture.load(assembly)
        if self.picture.units:
            self._headers.configure(self.picture)
            # Macroblock addresses can only be read once the picture size is known.
            self.picture.load(assembly)

    def _locate(self, assembly: Assembly, chosen: ChosenHeader | None, arrival: Arrival | None = None) -> int:
        arrival = arrival or _arrival(assembly)
        if chosen is not None and not chosen.guessed:
            ticks = self.timeline.locate(chosen.header, arrival, intact=chosen.intact)
            if ticks is not None:
                return ticks
        abuts = assembly.ends_whole and chosen is not None and not chosen.header.intra
        return self.timeline.guess(arrival, abuts_following=abuts)

    def _outlook(self, assembly: Assembly, chosen: ChosenHeader, ticks: int) -> Outlook:
        return self.timeline.outlook(chosen.header, ticks, _arrival(assembly))

    def _due_s(self, ticks: int) -> float:
        return self.timeline.origin_s + self.timeline.seconds(ticks) + self._playout_s

    def _invent(
        self, places: range, after: ChosenHeader, method: Method, now_s: float
    ) -> list[PictureDecoded]:
        """Conceals whole pictures, so that the next one is predicted from something like its reference."""
        pictures = []
        self.decoder.begin_picture(after.header)
        self.picture.step_back()
        for ticks in places:
            header = self.decoder.guess_header(False, self.timeline.reference(ticks))
            if header is not None:
                picture = self._reconstruct(ChosenHeader(header, guessed=True), ticks, method, now_s)
                picture.invented = True
                pictures += [] if picture.late else [picture]
        return pictures

    def _reconstruct(
        self, chosen: ChosenHeader, ticks: int, method: Method, now_s: float, outlook: Outlook | None = None
    ) -> PictureDecoded:
        picture, header = self.picture, chosen.header
        self.decoder.begin_picture(header)
        picture.decode(salvage=method.salvage)
        if chosen.in_doubt:
            picture.doubt(0, "its picture's header was lost or damaged")
        elif outlook is not None and (bit := first_unplaced_bit(picture, outlook)) is not None:
            picture.doubt(bit, "it follows a loss, and may be a later picture's")
        if method.mender is not None:
            method.mender.learn(picture)
        is_repaired = outlook is not None and any(segment.repaired for segment in picture.segments)
        if not picture.is_whole() or (is_repaired and method.judges_repairs):
            for stage in method.stages:
                stage.process(picture)
        verdicts = picture.verdict_array()
        if verdicts is not None and method.reviser is not None:
            method.reviser.note(picture)
        for learner in method.learners:
            learner.learn(picture)
        time_s = self.timeline.seconds(ticks)
        carries_on = self.keeps_motion and method.invents_lost_pictures and not self.decoder.reorders
        motion = self.decoder.macroblocks.reshape(-1, self.decoder.mb_width).copy() if carries_on else None
        decoded = PictureDecoded(picture.finish(), time_s, now_s, self._due_s(ticks), header.intra)
        decoded.reference, decoded.wrap_s = self.timeline.reference(ticks), self.timeline.seconds(header.wrap)
        decoded.motion = motion if decoded.pixels.ndim == 2 else None
        if verdicts is not None:
            decoded.verdicts, decoded.reasons = verdicts, picture.reasons
            decoded.concealed = decoded.unusable if method.conceals else 0
        return decoded


def _may_swallow_next(picture: PictureDecoded, assembly: Assembly) -> bool:
    """Noise that has wrecked a picture's end may have taken the next one too."""
    if picture.verdicts is None or assembly.pieces[-1].intact:
        return False
    return bool(picture.verdicts[-1, -1] >= Verdict.FOUND_BAD.value)


def _arrival(assembly: Assembly) -> Arrival:
    first_s, last_s = assembly.began_s or assembly.pieces[0].arrival_s, assembly.pieces[-1].arrival_s
    return Arrival(first_s, assembly.after_loss, assembly.following, assembly.after_idle, last_s - first_s)
