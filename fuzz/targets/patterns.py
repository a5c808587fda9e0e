"""The pattern reader. The knobs are its options, and the rest of the input is the file."""

from typing import get_args

from channel.errors import ChannelError
from channel.models.pattern_options import BitOrder, PatternFormat, PatternUnit, Polarity
from channel.patterns.pattern import LoopedPattern
from channel.patterns.reading import read_pattern
from channel.patterns.statistics import DEFAULT_GUARDS, burst_lengths
from fuzz.records import KNOBS, choose
from fuzz.targets.files import as_file

FORMATS = (None, *get_args(PatternFormat))
OPTIONS = (FORMATS, (None, *get_args(PatternUnit)), get_args(BitOrder), (None, *get_args(Polarity)))
COLUMNS = (None, "2", "lost")
"""Chosen by what the bit order leaves of its knob."""


def run(data: bytes) -> None:
    column = choose(COLUMNS, int.from_bytes(data[2:3]) // 2)
    try:
        pattern = read_pattern(as_file(data[KNOBS:]), *map(choose, OPTIONS, data[:KNOBS]), column=column)
    except ChannelError as error:
        assert "\n" not in str(error)
        return
    assert LoopedPattern(pattern, len(data)).mask(0, pattern.length).bit_count() == pattern.hits
    bursts = burst_lengths(pattern, DEFAULT_GUARDS[pattern.unit])
    assert pattern.hits <= sum(length * count for length, count in bursts.items()) <= pattern.length
