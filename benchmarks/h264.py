"""H.264's figures in docs/figures/codecs.md, from the outside test data: python -m benchmarks.h264"""

import sys
import time
from fractions import Fraction
from itertools import islice
from statistics import fmean, median

import av

from benchmarks.timing import DATA, LEAST_SPEED_RATIO, decoding_seconds, sent_pictures, soak_scenario
from codec.catalogue import open_decoder
from codec.encoder import EncoderSettings
from codec.h264.encoder import H264Encoder
from codec.media.source import open_source
from codec.stream import decode_stream
from emu324 import MediaCache
from emu324.metrics.luma import psnr_y

STREAMS = DATA / "streams" / "h264"
JM_STREAM = STREAMS / "jm_foreman_qcif_9rowslices.264"
JM_FRAMES, JM_QUANT = 100, 28


def split_pictures(data: bytes) -> list[bytes]:
    parser = av.CodecContext.create("h264", "r")
    return [bytes(packet) for packet in parser.parse(data) + parser.parse(None)]


def speed_over_pyav(pictures: list[bytes]) -> float:
    ours_s, theirs_s = decoding_seconds("h264", pictures)
    return theirs_s / ours_s


def compare_with_jm() -> None:
    with open_source(DATA / "clips" / "foreman_qcif.mkv", fps=Fraction(30)) as source:
        frames = list(islice(source, JM_FRAMES))
    encoder = H264Encoder(EncoderSettings(quant=JM_QUANT, keyframe_interval=0))
    started_s = time.process_time()
    ours = b"".join(picture.data for frame in frames for picture in encoder.encode(frame))
    print(f"encoding: {1000 * (time.process_time() - started_s) / JM_FRAMES:.1f} ms a picture")
    for name, data in (("JM", JM_STREAM.read_bytes()), ("ours", ours)):
        quality_db = fmean(map(psnr_y, frames, decode_stream(open_decoder("h264"), [data])))
        print(f"{name}: {len(data)} octets, {quality_db:.2f} dB")


def main() -> int:
    if not JM_STREAM.exists():
        sys.exit(f"no test data in {DATA}; set EMU324_TEST_DATA")
    compare_with_jm()
    call = speed_over_pyav(sent_pictures(soak_scenario("h264"), MediaCache()))
    # The JVT conformance streams; the other files are in containers, or beyond FFmpeg.
    paths = [path for path in sorted(STREAMS.iterdir()) if path.name[0].isupper()]
    ratios = [speed_over_pyav(split_pictures(path.read_bytes())) for path in paths]
    print(f"decoding a call: {call:.2f} x PyAV's speed")
    print(
        f"decoding {len(paths)} streams: {min(ratios):.2f} to {max(ratios):.2f}, median {median(ratios):.2f}"
    )
    return 0 if min(call, *ratios) >= LEAST_SPEED_RATIO else 1


if __name__ == "__main__":
    sys.exit(main())
