import tomllib

import numpy as np
import pytest
from support.calls import call, short

from channel.fitting.fit import fit_pattern
from channel.fitting.profile import BitProfile, Hits
from channel.line import Channel
from channel.models.settings import ChannelSettings
from channel.patterns.pattern import Pattern, seeded_offset
from channel.patterns.reading import read_pattern
from channel.recording import record_errors
from emu324 import load_scenario
from emu324.cli import main
from emu324.soak.plan import Plan

BUNDLED = {
    "wcdma-walking": "wcdma_64kb_3kph_5e-04.bin",
    "wcdma-driving": "wcdma_64kb_50kph_2e-04.bin",
    "wcdma-edge": "18681.4",
}


@pytest.fixture(autouse=True)
def short_searches(monkeypatch):
    monkeypatch.setattr("channel.fitting.framing.LONGEST_FRAME_BITS", 6000)
    monkeypatch.setattr("channel.fitting.fit.TRIAL_S", 60)


def flags_of(seconds, seed=1, **keys):
    channel = Channel(ChannelSettings(**keys), seed, "a-to-b", record=True)
    return np.concatenate(list(record_errors(channel, "bits", 50 * seconds)))


def as_pattern(flags):
    return Pattern(np.packbits(flags, bitorder="little").tobytes(), len(flags), "bits", "packed")


def test_radio_errors_keep_to_their_frames_at_the_density_asked_for():
    frames = flags_of(60, radio_fer=0.1, radio_frame_bits=1000, radio_density=0.05).reshape(-1, 1000).sum(1)
    assert set(frames) == {0, 50}
    assert np.mean(frames > 0) == pytest.approx(0.1, rel=0.15)


@pytest.mark.parametrize("density", [1e-6, 0.6, 1])
def test_any_density_fits_its_frame(density):
    frames = flags_of(1, radio_fer=1, radio_frame_bits=64, radio_density=density).reshape(-1, 64).sum(1)
    assert set(frames) == {max(1, round(64 * density))}


def test_radio_errors_do_not_depend_on_other_models_or_on_how_the_line_is_cut():
    alone = flags_of(5, radio_fer=0.2)
    assert np.array_equal(alone ^ flags_of(5, ber=1e-3), flags_of(5, radio_fer=0.2, ber=1e-3))
    channel = Channel(ChannelSettings(radio_fer=0.2), 1, "a-to-b")
    octets = b"".join(channel.send(bytes(125), 0)[0].octets for _ in range(320))
    assert octets == as_pattern(alone).packed


@pytest.mark.parametrize(("frame_bits", "cut"), [(1280, 0), (5003, 0), (2560, 777)])
def test_the_fit_finds_the_frame_length(frame_bits, cut):
    flags = flags_of(40, radio_fer=0.06, radio_frame_bits=frame_bits)[cut:]
    keys = fit_pattern(as_pattern(flags)).keys
    assert keys["radio_frame_bits"] == frame_bits
    assert keys["radio_fer"] == pytest.approx(0.06, rel=0.35)


@pytest.mark.parametrize("keys", [{"ber": 1e-3}, {"ber": 2e-3, "ber_burst": 64}])
def test_a_pattern_without_frames_gets_the_simpler_model(keys):
    assert fit_pattern(as_pattern(flags_of(20, **keys))).keys == pytest.approx(keys, rel=0.3)


@pytest.mark.parametrize("name", BUNDLED)
def test_half_an_hour_of_a_bundled_channel_is_like_its_pattern(name, shared):
    real = BitProfile.of(Hits.gather(read_pattern(shared / "patterns/wcdma" / BUNDLED[name]).chunks()))
    channel = Channel(load_scenario(name).channel.direction("a-to-b"), 1, "a-to-b", record=True)
    model = BitProfile.of(Hits.gather(record_errors(channel, "bits", 90_000)))
    assert model.rate == pytest.approx(real.rate, rel=0.25)
    assert model.blocks_hit == pytest.approx(real.blocks_hit, rel=0.2)
    assert 1 / 1.6 < model.median_errors / real.median_errors < 1.6


def test_the_command_fits_a_real_pattern(shared, tmp_path, capsys):
    target = tmp_path / "fitted.toml"
    assert main(["pattern", str(shared / "patterns/wcdma/18681.4"), "--fit", str(target)]) == 0
    assert "2.89e-03" in capsys.readouterr().out
    assert tomllib.loads(target.read_text())["channel"]["radio_frame_bits"] == 2560
    assert load_scenario(target).channel.radio_density == load_scenario("wcdma-edge").channel.radio_density


def test_a_scenarios_losses_are_written_and_fitted_back(tmp_path):
    losses, target = str(tmp_path / "losses.g192"), tmp_path / "fitted.toml"
    assert main(["pattern", "--from", "bursty", "--duration", "600", "-o", losses]) == 0
    assert main(["pattern", losses, "--fit", str(target)]) == 0
    assert tomllib.loads(target.read_text())["channel"] == pytest.approx(
        {"loss": 0.03, "loss_burst": 3}, rel=0.2
    )


def test_the_written_errors_are_those_that_a_call_meets(tmp_path, capsys):
    call({"channel.radio_fer": 0.1, "channel.loss": 0.01, "seed": 5}, out=tmp_path, keep=True)
    words = [
        "--set",
        "channel.radio_fer=10%",
        "--set",
        "channel.loss=1%",
        "--seed",
        "5",
        "--to-format",
        "packed",
    ]
    assert main(["pattern", "--from", "clean", "--duration", "2", *words, "-o", str(tmp_path / "made")]) == 0
    made = (tmp_path / "made").read_bytes()
    assert any(made)
    assert made == (tmp_path / "a-to-b/errors.bin").read_bytes()[:16_000]
    assert "--unit blocks" in capsys.readouterr().out


@pytest.mark.parametrize(
    ("content", "cause"),
    [
        (b"", "empty"),
        (b"0" * 5000, "no errors"),
        (b"0010010", "too short"),
        (bytes(300) + b"\x12\x40" * 20, "too short"),
        (bytes(30_000) + b"\x12", "too short"),
    ],
)
def test_a_pattern_that_cannot_be_fitted_gets_one_line(content, cause, tmp_path, capsys):
    (tmp_path / "pattern").write_bytes(content)
    assert main(["pattern", str(tmp_path / "pattern"), "--fit", str(tmp_path / "fitted.toml")]) == 2
    (line,) = capsys.readouterr().err.splitlines()
    assert cause in line.replace(str(tmp_path), "")
    assert not (tmp_path / "fitted.toml").exists()


def test_seeds_and_directions_start_on_different_frame_edges():
    pattern = Pattern(bytes(480_000), 3_840_000, "bits", "packed")
    starts = [seeded_offset(pattern, seed, way, 2560) for seed in range(20) for way in ("a-to-b", "b-to-a")]
    assert len(set(starts)) == 40
    assert not any(start % 2560 for start in starts)


def test_a_soak_seeds_the_offset_unless_it_is_given_and_its_calls_repeat(shared):
    keys = {"channel.pattern": str(shared / "patterns/wcdma/18681.3"), "receiver.method": "none"}
    (case,) = Plan(short(keys), 20, {}).cases
    assert case.scenario.channel.pattern_offset == "seeded"
    calls = [call(keys | {"channel.pattern_offset": "seeded", "seed": seed}) for seed in range(1, 21)]
    assert len({(each.streams[0].channel.bits_flipped, each.streams[0].video.psnr_y) for each in calls}) == 20
    assert "channel.pattern_offset=seeded" in calls[0].command
    (given,) = Plan(short(keys | {"channel.pattern_offset": 0}), 20, {}).cases
    assert given.scenario.channel.pattern_offset == 0
