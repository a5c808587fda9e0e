"""Takes one coded picture through a method: repair, header, decoding, detection and concealment."""

import math
from copy import deepcopy
from typing import Any

from codec.decoder import Decoder
from receiver.open_picture import OpenPicture
from receiver.pictures import PictureDecoded, Verdict, VideoCounts
from receiver.pieces import Assembly
from receiver.reassembly.headers import ChosenHeader, HeaderReader
from receiver.reassembly.splices import find_splice, first_unplaced_bit, has_break
from receiver.reassembly.timeline import Arrival, Outlook, Timeline
from receiver.stage import Method

MAX_INVENTED_PICTURES = 2
"""Motion carried on for longer than this does more harm than standing still."""
MAX_LISTED_LOSSES = 32
_NO_PLACES = range(0)


class Pipeline:
    def __init__(self, decoder: Decoder, counts: VideoCounts, config: bytes, playout_s: float) -> None:
        self.timeline = Timeline()
        self.pictures_lost = 0
        """Those that the last call to `decode` found to have vanished, or could not use."""
        self.lost_references: list[int] = []
        """The temporal references of those that vanished."""
        self._decoder, self._counts, self._playout_s = decoder, counts, playout_s
        self._picture = OpenPicture(decoder)
        self._headers = HeaderReader(decoder, counts)
        self.configure(config)
        self._dropped_last = False

    def configure(self, intact_data: bytes) -> None:
        self._headers.configure_out_of_band(intact_data)

    def remember(self) -> object:
        memory = self.timeline, self._dropped_last, self._picture.remember()
        self.timeline = deepcopy(self.timeline)
        return memory

    def restore(self, memory: Any) -> None:
        self.timeline, self._dropped_last, picture = memory
        self._picture.restore(picture)

    def probe(self, assembly: Assembly) -> tuple[bool, float]:
        """Whether a picture that may still be arriving is complete, and when it is due."""
        self._load(assembly)
        chosen = self._headers.read(self._picture)
        if chosen is None:
            return False, 0.0 if self._picture.segments else math.inf
        self._decoder.begin_picture(chosen.header)
        complete = self._picture.count_parsed() >= self._decoder.mb_count
        return complete, self._due_s(self._locate(assembly, chosen))

    def due_s(self, assembly: Assembly) -> float:
        """Of a picture that may still be arriving, whether or not its header has."""
        self._load(assembly)
        if not self._picture.segments:
            return math.inf
        return self._due_s(self._locate(assembly, self._headers.read(self._picture)))

    def part(self, assembly: Assembly) -> tuple[Assembly, Assembly | None]:
        """The first picture in it, and the rest if a loss has spliced a later one on."""
        if assembly.intact:
            return assembly, None
        self._load(assembly)
        picture = self._picture
        if not has_break(picture):
            return assembly, None
        chosen = self._headers.read(picture)
        if (
            chosen is not None
            and self._outlook(assembly, chosen, self._locate(assembly, chosen)).free_places == 0
        ):
            return assembly, None
        chosen = self._headers.choose(picture, 0)
        if chosen is None:
            return assembly, None
        outlook = self._outlook(assembly, chosen, self._locate(assembly, chosen))
        index = find_splice(picture, chosen.header, outlook)
        return (assembly, None) if index is None else assembly.split(index)

    def decode(self, assembly: Assembly, method: Method, now_s: float) -> list[PictureDecoded]:
        """The picture, after any that were invented for a gap before it; nothing if it is unusable."""
        assembly.after_loss |= self._dropped_last
        self.lost_references = []
        picture = self._picture
        self._load(assembly)
        chosen = self._headers.read(picture)
        width = getattr(chosen.header, "width", 0) if chosen is not None and chosen.intact else 0
        if chosen is not None and width and width != self._decoder.width:
            # H.263 may change its size at any intra picture, and with it the GOBs' addresses.
            self._decoder.begin_picture(chosen.header)
            picture.load(assembly)
        repairs = []
        if chosen is None or not picture.arrived_intact:
            expected_ticks = self.timeline.reference(self._locate(assembly, None))
            if not self._decoder.width and assembly.following is not None:
                # With the very first header lost, the second at least gives the picture's size.
                self._decoder.begin_picture(assembly.following)
                picture.load(assembly)
            if method.mender is not None:
                repairs = method.mender.mend(assembly, picture, self._headers, expected_ticks)
            chosen = self._headers.choose(picture, expected_ticks) if picture.segments else None
        self._dropped_last = chosen is None and bool(picture.segments or not picture.units)
        if chosen is None:
            self.pictures_lost = int(self._dropped_last)
            self._counts.octets_dropped += len(assembly.data) * self._dropped_last
            return []
        if chosen.guessed:
            self._counts.headers_rebuilt += 1
            for span in picture.spans:
                if span.piece.after_gap and span.start_bit <= picture.segments[0].start_bit:
                    assembly.after_loss, assembly.began_s = True, span.piece.arrival_s
        arrival = _arrival(assembly)
        ticks = self._locate(assembly, chosen, arrival)
        lost_ticks = self.timeline.places_before(ticks) if assembly.after_loss else _NO_PLACES
        self.pictures_lost = len(lost_ticks)
        if lost_ticks:
            self.lost_references = list(map(self.timeline.reference, lost_ticks[:MAX_LISTED_LOSSES]))
        if method.reviser is not None and method.reviser.is_due:
            self._decoder.begin_picture(chosen.header)
            method.reviser.revise(picture)
        pictures = []
        if (
            lost_ticks
            and method.invents_lost_pictures
            and picture.has_reference
            and not self._decoder.reorders
        ):
            self._decoder.begin_picture(chosen.header)
            pictures = self._invent(lost_ticks[:MAX_INVENTED_PICTURES], method, now_s)
            picture.load(assembly)
            chosen = self._headers.choose(picture, self.timeline.reference(ticks)) or chosen
        outlook = None if picture.arrived_intact and not repairs else self._outlook(assembly, chosen, ticks)
        self.timeline.place(chosen.header, ticks, arrival, intact=chosen.intact)
        pictures.append(self._reconstruct(chosen, ticks, method, now_s, outlook))
        pictures[-1].repairs = tuple(repairs)
        if (verdicts := pictures[-1].verdicts) is not None and not assembly.pieces[-1].intact:
            # Noise that has wrecked a picture's end may have swallowed the next one.
            self._dropped_last = bool(verdicts[-1, -1] >= Verdict.FOUND_BAD.value)
        return pictures

    def _load(self, assembly: Assembly) -> None:
        self._picture.load(assembly)
        if self._picture.units:
            self._headers.configure(self._picture)
            # Macroblock addresses can only be read once the picture size is known.
            self._picture.load(assembly)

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

    def _invent(self, places: range, method: Method, now_s: float) -> list[PictureDecoded]:
        """Conceals whole pictures, so that the next one is predicted from something like its reference."""
        pictures = []
        self._picture.step_back()
        for ticks in places:
            header = self._decoder.guess_header(False, self.timeline.reference(ticks))
            if header is not None:
                picture = self._reconstruct(ChosenHeader(header, guessed=True), ticks, method, now_s)
                picture.invented = True
                pictures += [] if picture.late else [picture]
        return pictures

    def _reconstruct(
        self, chosen: ChosenHeader, ticks: int, method: Method, now_s: float, outlook: Outlook | None = None
    ) -> PictureDecoded:
        picture, header = self._picture, chosen.header
        self._decoder.begin_picture(header)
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
        decoded = PictureDecoded(picture.finish(), time_s, now_s, self._due_s(ticks), header.intra)
        decoded.reference, decoded.wrap_s = self.timeline.reference(ticks), self.timeline.wrap_s
        if verdicts is not None:
            decoded.verdicts, decoded.reasons = verdicts, picture.reasons
            decoded.concealed = decoded.unusable if method.conceals else 0
        return decoded


def _arrival(assembly: Assembly) -> Arrival:
    first_s, last_s = assembly.began_s or assembly.pieces[0].arrival_s, assembly.pieces[-1].arrival_s
    return Arrival(first_s, assembly.after_loss, assembly.following, assembly.after_idle, last_s - first_s)
