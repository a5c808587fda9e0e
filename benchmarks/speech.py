"""The tables of docs/figures/speech.md, from whole calls: python -m benchmarks.speech [CODEC...]

The speech is codec2-examples' hts.raw, which nothing was tuned on.
"""

import sys
from pathlib import Path
from tempfile import TemporaryDirectory

import numpy as np

from benchmarks.timing import DATA
from codec.media.amr import MODES_KBPS
from codec.media.speech import Samples
from codec.media.writers import WavWriter
from emu324 import Event, MediaCache, Scenario, SoundPlayed, run_call
from emu324.stored.summary import AudioSummary
from receiver.speech.trials import levels

SPEECH = Path("/usr/share/codec2/raw/hts.raw")
WCDMA = DATA / "patterns" / "wcdma"
CODECS: dict[str, dict[str, object]] = {
    "5.9": {"audio.amr_mode": 5.9},
    "12.2": {"audio.amr_mode": 12.2},
    "g723": {"audio.codec": "g723"},
}
CHANNELS: dict[str, tuple[int, dict[str, object]]] = {
    "BER 5e-4": (60, {"channel.ber": 5e-4}),
    "BER 3e-3": (60, {"channel.ber": 3e-3}),
    "bursts of 32 bits": (60, {"channel.ber": 3e-3, "channel.ber_burst": 32}),
    "18681.3": (60, {"channel.pattern": WCDMA / "18681.3"}),
    "18681.4": (60, {"channel.pattern": WCDMA / "18681.4"}),
    "3 km/h": (180, {"channel.pattern": WCDMA / "wcdma_64kb_3kph_5e-04.bin"}),
    "50 km/h": (180, {"channel.pattern": WCDMA / "wcdma_64kb_50kph_2e-04.bin"}),
    "5% loss": (60, {"channel.loss": 0.05}),
}
BANG_RATIO, BANG_LEVEL = 3, 1000
"""A bang is 20 ms with an RMS over this, and this many times the loudest within 0.1 s without errors."""

_CACHE = MediaCache()


def listen(source: Path, duration_s: int, keys: dict[str, object]) -> tuple[AudioSummary, Samples]:
    """The video is there to fill the bearer, so it is small and is not repaired."""
    usual = {"call.one_way": True, "call.feedback": False, "video.size": "sqcif", "receiver.method": "none"}
    usual |= {"call.duration_s": duration_s, "audio.source": source, "audio.score": True}
    sound: list[Samples] = []

    def keep(event: Event) -> None:
        if isinstance(event, SoundPlayed):
            sound.append(event.samples)

    audio = (
        run_call(Scenario().with_keys(usual | keys), cache=_CACHE, listener=keep, sound=True).streams[0].audio
    )
    assert audio is not None
    return audio, np.concatenate(sound)


def bangs(sound: Samples, clean: Samples) -> int:
    length = min(len(sound), len(clean)) // 160 * 160
    nearby = np.lib.stride_tricks.sliding_window_view(np.pad(levels(clean[:length], 160), 5), 11).max(axis=1)
    return int(np.count_nonzero(levels(sound[:length], 160) > np.maximum(BANG_LEVEL, BANG_RATIO * nearby)))


def compare_modes(source: Path) -> None:
    for keys in (CODECS["g723"], *({"audio.amr_mode": kbps} for kbps in MODES_KBPS)):
        print(*keys.values(), f"{listen(source, 24, keys)[0].stoi:.3f}")


def compare_mending(source: Path, codec: str) -> None:
    cleans = {length: listen(source, length, CODECS[codec]) for length in {s for s, _ in CHANNELS.values()}}
    for name, (duration_s, channel) in CHANNELS.items():
        keys, (clean, clean_sound) = CODECS[codec] | channel, cleans[duration_s]
        dropped, _ = listen(source, duration_s, keys | {"audio.mending": False})
        mended, sound = listen(source, duration_s, keys)
        assert clean.stoi and dropped.stoi and mended.stoi
        won_back = (mended.stoi - dropped.stoi) / (clean.stoi - dropped.stoi)
        print(
            f"| {codec} | {name} | {mended.missing} | {mended.repaired} of {mended.crc_failed} "
            f"| {clean.stoi:.4f} | {dropped.stoi:.4f} | {mended.stoi:.4f} "
            f"| {won_back:.0%} | {bangs(sound, clean_sound)} |",
            flush=True,
        )


def main() -> None:
    with TemporaryDirectory() as folder:
        source = Path(folder, "speech.wav")
        with WavWriter(source) as writer:
            writer.write(np.fromfile(SPEECH, np.int16))
        if not sys.argv[1:]:
            compare_modes(source)
        print("| Codec | Channel | Missing | Played | Clean | Dropped | Mended | Won back | Bangs |")
        for codec in sys.argv[1:] or CODECS:
            compare_mending(source, codec)


if __name__ == "__main__":
    main()
