"""The fuzzers need a build of their own, so these show sooner that the code has moved from under one."""

from pathlib import Path

import pytest

from fuzz.table import TARGETS

ROOT = Path(__file__).parents[2]


@pytest.mark.parametrize("name", TARGETS)
def test_a_target_takes_its_first_seed_and_names_code_that_exists(name):
    target = TARGETS[name]
    target.load()(next(target.make_seeds()))
    for start in target.code.split():
        assert any(ROOT.glob(f"{start.removeprefix('-')}*")), start
