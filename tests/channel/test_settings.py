import tomllib
from pathlib import Path

import pytest
import tomli_w
from pydantic import ValidationError

from channel.models.settings import ChannelSettings, GeModel


@pytest.mark.parametrize("written", [5e-4, "5e-4", "0.0005", "0.05%", " 0.05 % "])
def test_every_spelling_of_a_rate_gives_the_same_float(written):
    assert ChannelSettings(ber=written).ber == 5e-4


@pytest.mark.parametrize(
    ("keys", "cause"),
    [
        ({"ber": 0.6}, "0.6 is outside the range 0 to 0.5"),
        ({"loss": "120%"}, "120% is outside the range 0 to 1"),
        ({"loss": "nan"}, "outside the range"),
        ({"loss": True}, "not a rate"),
        ({"loss_burst": 0.5}, "outside the range 1 to"),
        ({"delay_ms": "5%"}, "not a number"),
        ({"gemodel": "1% 2% 3% 4% 5%"}, "at most 4 rates"),
        ({"four_state": "60% 10% 0 0 50%"}, r"p13 \+ p14 is 1.1"),
        ({"timeline": [{"at_s": 1, "pattern": "x"}]}, "Extra inputs"),
    ],
)
def test_bad_values_name_their_cause(keys, cause):
    with pytest.raises(ValidationError, match=cause):
        ChannelSettings(**keys)


@pytest.mark.parametrize("written", ["1% 25%", [0.01, "25%"], {"p": "1%", "r": 0.25}])
def test_netem_arguments_read_as_text_list_or_table(written):
    assert ChannelSettings(gemodel=written).gemodel == GeModel(p=0.01, r=0.25)


def test_a_timeline_step_keeps_only_its_own_keys_through_toml():
    settings = ChannelSettings(ber=1e-3, ber_burst=8, timeline=[{"at_s": 2, "loss": 0, "ber_burst": "none"}])
    text = tomli_w.dumps(settings.model_dump(mode="json", exclude_none=True))
    assert ChannelSettings(**tomllib.loads(text)).timeline[0].given() == {"loss": 0, "ber_burst": None}


def test_pattern_paths_start_from_the_scenario_and_words_ignore_case():
    keys = {"pattern": "p/a.bin", "pattern_format": "G.192", "pattern_bit_order": "MSB"}
    settings = ChannelSettings.model_validate(keys, context={"folder": Path("/scenarios")})
    assert (settings.pattern, settings.pattern_format) == (Path("/scenarios/p/a.bin"), "g192")
    assert settings.pattern_bit_order == "msb"
