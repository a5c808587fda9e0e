"""One run: a damaged stream through the paper's decoder, or through the whole `best` receiver."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from statistics import fmean

import numpy as np

from codec.catalogue import open_decoder
from codec.decoder import Status
from codec.encoder import Pixels
from codec.frame import GREY
from codec.packetiser import packetise
from emu324.metrics.luma import psnr_y
from emu324.papers.clips import Clip
from emu324.papers.gao.streams import FPS, Material, material
from h223.crc import syndrome, with_crc
from h223.sdu import AL2_SEQUENCED, SduReceived
from receiver.methods import build_method
from receiver.open_picture import OpenPicture
from receiver.pictures import ReceiverSettings
from receiver.pieces import Assembly, Piece
from receiver.stage import Stage
from receiver.video import VideoReceiver

SDU_OCTETS = 100


@dataclass(frozen=True, slots=True)
class Trial:
    clip: Clip
    rate: float
    form: str
    seed: int
    spares_headers: bool = False
    """Only macroblocks are hit, as in the paper's analysis."""


@dataclass(frozen=True, slots=True)
class Score:
    psnr_y: float
    lost_share: float
    """Of all macroblocks, those that had to be concealed."""


def gao_stages() -> Sequence[Stage]:
    return build_method(ReceiverSettings("gao")).stages


def decode(trial: Trial, stages: Sequence[Stage]) -> Iterator[tuple[Pixels, int]]:
    """Each picture, and how many of its macroblocks did not come from the stream.

    The paper has no transport layer, so no CRC says which bits are safe: every picture is suspect.
    """
    coded = material(trial.clip)
    decoder = open_decoder(coded.streams[trial.form].codec)
    picture = OpenPicture(decoder)
    for data in coded.damaged(trial.form, trial.rate, trial.seed, spares_headers=trial.spares_headers):
        picture.load(Assembly([Piece(data, False, 0.0)], ends_whole=True))
        header = decoder.read_header(picture.bits, 0, picture.bits.size_bits)
        assert header is not None
        decoder.begin_picture(header)
        picture.decode(salvage=True)
        for stage in stages:
            stage.process(picture)
        yield picture.finish(), int(np.count_nonzero(decoder.macroblocks["status"] != Status.DECODED.value))


def run_gao(trial: Trial) -> Score:
    source, qualities, lost = material(trial.clip).source, [], 0
    for frame, (pixels, missing) in zip(source, decode(trial, gao_stages()), strict=True):
        qualities.append(psnr_y(frame, pixels))
        lost += missing
    return Score(fmean(qualities), lost / (len(source) * trial.clip.width * trial.clip.height / 256))


def run_best(trial: Trial) -> float:
    """The mean luma PSNR. A frame with no picture of its own is compared with the last one shown."""
    coded = material(trial.clip)
    receiver = VideoReceiver(coded.streams[trial.form].codec, ReceiverSettings("best"))
    pictures = [picture for time_s, sdu in _sdus(coded, trial) for picture in receiver.receive(sdu, time_s)]
    pictures += receiver.flush(float(len(coded.source) / FPS))
    by_frame = {round(picture.time_s * FPS): picture.pixels for picture in pictures}
    shown, qualities = np.full_like(coded.source[0], GREY), []
    for index, frame in enumerate(coded.source):
        shown = by_frame.get(index, shown)
        qualities.append(psnr_y(frame, shown))
    return fmean(qualities)


def _sdus(coded: Material, trial: Trial) -> Iterator[tuple[float, SduReceived]]:
    """The same damaged bits in AL2, whose sequence numbers and CRCs meet errors at the same rate."""
    codec, random, count = coded.streams[trial.form].codec, np.random.default_rng([trial.seed, 1]), 0
    sent, received = (coded.damaged(trial.form, rate, trial.seed) for rate in (0, trial.rate))
    for index, (picture, damaged) in enumerate(zip(sent, received, strict=True)):
        for payload in packetise(codec, picture, SDU_OCTETS):
            clean = with_crc(AL2_SEQUENCED, bytes([count % 256]) + payload)
            sequence, crc = (np.packbits(random.random(16) < trial.rate) ^ [clean[0], clean[-1]]).tolist()
            arrived, damaged = damaged[: len(payload)], damaged[len(payload) :]
            pdu = bytes([sequence]) + arrived + bytes([crc])
            crc_ok = syndrome(AL2_SEQUENCED, pdu) == 0
            yield float(index / FPS), SduReceived(1, AL2_SEQUENCED, pdu, arrived, sequence, crc_ok)
            count += 1
