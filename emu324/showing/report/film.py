"""side-by-side.mp4: a stream's kept pictures, sent beside received, with the received sound."""

import csv
import filecmp
import shutil
import wave
from collections.abc import Iterable, Iterator, Sequence
from contextlib import ExitStack
from fractions import Fraction
from pathlib import Path

import numpy as np
from PIL import Image, ImageDraw, ImageFont

from codec.encoder import Pixels
from codec.media.speech import SAMPLE_RATE, Samples
from codec.media.writers import Mp4Writer, read_y4m
from codec.pixels import black_picture, picture_size, planes
from emu324.showing.markup.rendering import source_label
from emu324.stored.folder import FRAME_TABLE, RECEIVED, SOUND, SOURCE
from emu324.stored.summary import Summary
from receiver.reassembly.timeline import MAX_QUEUE_S

FILM = "side-by-side.mp4"

_CAPTION_ROWS = 24
_GAP_COLUMNS = 8
# Players open a window of the film's own size, in which QCIF is too small to judge.
_DOUBLED_UP_TO_WIDTH = 176
# A longer pause between pictures is a damaged time stamp, or not worth sitting through.
_LONGEST_HOLD_S = 10
# A change in the pictures' lead over the line that is more than the usual jitter between two.
_JUMP_S = 0.2
# A move in the sound is blended over 5 ms, which avoids a click; a shorter one is only rounding.
_SPLICE_SAMPLES = 40


def write_films(results: Path, summary: Summary, method: str) -> None:
    captions = (source_label(summary.kind), f"Received: {method}")
    last = None
    for stream in summary.streams:
        folder = results / stream.name
        # On a clean line the two directions of a call are the same, and so are their films.
        if last is not None and (last / FILM).is_file() and _hold_the_same(last, folder):
            shutil.copyfile(last / FILM, folder / FILM)
        else:
            _write_film(folder, captions, sound_leads=stream.sent is None)
        last = folder


def _hold_the_same(one: Path, other: Path) -> bool:
    names = (FRAME_TABLE, SOUND, RECEIVED, SOURCE)
    kept = [name for name in names if (one / name).exists() or (other / name).exists()]
    return filecmp.cmpfiles(one, other, kept, shallow=False)[0] == kept


def _write_film(folder: Path, captions: tuple[str, str], *, sound_leads: bool) -> None:
    """From what `--keep` left in a stream's folder. Without a source, the received picture stands alone."""
    names = [name for name in (SOURCE, RECEIVED) if (folder / name).is_file()]
    if RECEIVED not in names:
        return
    fps = read_y4m(folder / RECEIVED)[0]
    with ExitStack() as files:
        has_sound = (folder / SOUND).is_file()
        track = _SoundTrack(files.enter_context(wave.open(str(folder / SOUND)))) if has_sound else None
        writer = None
        pictures = _pictures(folder, names, captions[-len(names) :], fps, sound_leads=sound_leads)
        for number, (picture, sound_s) in enumerate(pictures):
            if writer is None:
                width, height = picture_size(picture)
                writer = files.enter_context(Mp4Writer(folder / FILM, width, height, fps, sound=has_sound))
            writer.write(picture)
            if track is not None:
                count = round((number + 1) * SAMPLE_RATE / fps) - round(number * SAMPLE_RATE / fps)
                writer.write_sound(track.take(count, sound_s))


def _pictures(
    folder: Path, names: Sequence[str], captions: Sequence[str], fps: Fraction, *, sound_leads: bool
) -> Iterator[tuple[Pixels, float | None]]:
    """At a steady rate, however unevenly they came; each new one with the place of its sound, if known."""
    videos = zip(*(read_y4m(folder / name)[1] for name in names), strict=False)
    sheet, slot = None, 0
    for (time_s, sound_lead_s), panels in zip(_timing(folder, sound_leads), videos, strict=False):
        due = round(time_s * fps)
        if sheet is None:
            sheet = _Sheet(panels[0], captions)
        elif due < slot and slot - due < fps:
            continue
        else:
            yield from [(sheet.pixels, None)] * min(due - slot, round(_LONGEST_HOLD_S * fps))
        sheet.show(panels)
        yield sheet.pixels, None if sound_lead_s is None else due / fps + sound_lead_s
        slot = due + 1


def _timing(folder: Path, sound_leads: bool) -> Iterator[tuple[float, float | None]]:
    """Each kept picture's time, and what to add to a time for its place in the sound.

    Other equipment's picture clock may drift from its sound. Where `sound_leads`, the pictures give way
    and the sound runs unbroken.
    """
    with (folder / FRAME_TABLE).open(newline="") as table:
        columns = [(row["time_s"], row["bearer_s"], row["sound_s"] or "nan") for row in csv.DictReader(table)]
    times_s, bearer_s, sound_s = np.array(columns, float).reshape(-1, 3).T
    leads_s = sound_s - times_s
    known_s = leads_s[~np.isnan(leads_s)]
    if sound_leads and len(known_s):
        usual_s = np.median(known_s)
        times_s = times_s + np.nan_to_num(leads_s, nan=known_s[0]) - usual_s
        leads_s[:] = usual_s
    for time_s, lead_s in zip(_steady_times(times_s, bearer_s), leads_s, strict=True):
        yield time_s, None if np.isnan(lead_s) else float(lead_s)


def _steady_times(times_s: Iterable[float], bearer_s: Iterable[float]) -> Iterator[float]:
    """The pictures' times, less the jumps of a gateway whose temporal references outrun the line."""
    skipped_s, first_lead_s, last_lead_s = 0.0, None, 0.0
    for time_s, arrived_s in zip(times_s, bearer_s, strict=True):
        lead_s = time_s - arrived_s
        if first_lead_s is None:
            first_lead_s = lead_s
        elif abs(lead_s - last_lead_s) > _JUMP_S and abs(lead_s - skipped_s - first_lead_s) > MAX_QUEUE_S:
            skipped_s += lead_s - last_lead_s
        last_lead_s = lead_s
        yield float(time_s - skipped_s)


class _Sheet:
    def __init__(self, example: Pixels, captions: Sequence[str]) -> None:
        width, height = picture_size(example)
        self._zoom = 2 if width <= _DOUBLED_UP_TO_WIDTH else 1
        self._pitch = width * self._zoom + _GAP_COLUMNS
        self.pixels = black_picture(
            self._pitch * len(captions) - _GAP_COLUMNS, height * self._zoom + _CAPTION_ROWS
        )
        strip = Image.fromarray(self.pixels[:_CAPTION_ROWS]).copy()
        for place, caption in enumerate(captions):
            corner = (place * self._pitch + 6, 3)
            ImageDraw.Draw(strip).text(corner, caption, fill=235, font=ImageFont.load_default(15))
        self.pixels[:_CAPTION_ROWS] = np.asarray(strip)

    def show(self, panels: Sequence[Pixels]) -> None:
        zoom = self._zoom
        for place, pixels in enumerate(panels):
            for shift, onto, plane in zip((0, 1, 1), planes(self.pixels), planes(pixels), strict=True):
                # Times 257, an octet fills both halves of a word, far faster than `repeat` does.
                wide = plane if zoom == 1 else (plane * np.uint16(257)).view(np.uint8)
                panel = onto[_CAPTION_ROWS >> shift :, place * self._pitch >> shift :][:, : wide.shape[1]]
                for row in range(zoom):
                    panel[row::zoom] = wide


class _SoundTrack:
    """Reads on through the kept sound, and moves only where a picture wants another place in it."""

    def __init__(self, sound: wave.Wave_read) -> None:
        self._sound = sound
        self._position: int | None = None

    def take(self, count: int, sound_s: float | None) -> Samples:
        before = self._position
        wanted = before if sound_s is None else round(sound_s * SAMPLE_RATE)
        if wanted is None:
            return np.zeros(count, np.int16)
        if before is not None and abs(wanted - before) <= _SPLICE_SAMPLES:
            wanted = before
        self._position = wanted + count
        samples = self._read(wanted, count)
        if before is not None and before != wanted:
            share = np.linspace(0, 1, _SPLICE_SAMPLES)
            leaving = self._read(before, _SPLICE_SAMPLES)
            samples[:_SPLICE_SAMPLES] = samples[:_SPLICE_SAMPLES] * share + leaving * (1 - share)
        return samples

    def _read(self, start: int, count: int) -> Samples:
        """Silence beyond either end."""
        samples, first = np.zeros(count, np.int16), max(0, start)
        if first < min(start + count, self._sound.getnframes()):
            self._sound.setpos(first)
            read = np.frombuffer(self._sound.readframes(start + count - first), np.int16)
            samples[first - start :][: len(read)] = read
        return samples
