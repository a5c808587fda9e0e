"""Values as people write them: `64k`, `MPEG-4`, `30000/1001`, `none`, a path beside the scenario file."""

import os
import re
from collections.abc import Callable, Mapping, Sequence
from decimal import Decimal
from fractions import Fraction
from pathlib import Path

from pydantic import BeforeValidator, ValidationInfo

from channel.models.settings import OFF
from codec.media.amr import MODES_KBPS
from codec.media.camera import is_camera
from receiver.methods import method_names
from scenarios.errors import suggestion

_BIT_RATE = re.compile(r"([0-9]{1,9}(?:\.[0-9]{1,9})?)\s*([km]?)(?:b|bps|b/s|bit|bit/s|bits/s)?")
_MULTIPLIERS = {"": 1, "k": 1000, "m": 1_000_000}


def plain_word(word: object) -> str:
    return re.sub(r"[\s._-]", "", str(word)).lower()


def one_of(choices: Sequence[str], aliases: Mapping[str, str] | None = None) -> BeforeValidator:
    """Ignores letter case and punctuation."""
    known = {plain_word(choice): choice for choice in choices} | dict(aliases or {})

    def read(value: object) -> str:
        if (word := plain_word(value)) in known:
            return known[word]
        raise ValueError(f"{value!r} is not one of {', '.join(choices)}{suggestion(word, choices)}")

    return BeforeValidator(read)


def or_auto(number: BeforeValidator) -> BeforeValidator:
    read: Callable[..., object] = number.func
    return BeforeValidator(lambda value: "auto" if plain_word(value) == "auto" else read(value))


def _read_method(value: object) -> str:
    """The choices grow as plugins are loaded. A name never loads one."""
    choices, word = method_names(), plain_word(value)
    for choice in choices:
        if plain_word(choice) == word:
            return choice
    hint = suggestion(word, choices) or "; a method of your own needs --plugin FILE.py, or an import"
    raise ValueError(f"{value!r} is not one of {', '.join(choices)}{hint}")


def _read_bit_rate(value: object) -> object:
    match = _BIT_RATE.fullmatch(str(value).strip().lower())
    return round(Decimal(match[1]) * _MULTIPLIERS[match[2]]) if match else value


def _read_amr_mode(value: object) -> float:
    """In kbit/s, or as a bit rate: `12.2`, `12.2k`, `12200`."""
    for kbps in MODES_KBPS:
        if round(1000 * kbps) in (_read_bit_rate(value), _read_bit_rate(f"{value}k")):
            return kbps
    raise ValueError(f"{value!r} is not one of AMR's modes: {', '.join(map(str, MODES_KBPS))} kbit/s")


def _read_ratio(value: object) -> object:
    match = re.fullmatch(r"\s*([0-9]{1,9})/([1-9][0-9]{0,8})\s*", str(value))
    return float(Fraction(int(match[1]), int(match[2]))) if match else value


def _read_absent(value: object) -> object:
    return None if isinstance(value, str) and value.strip().lower() in (OFF, "auto", "") else value


def _read_words(value: object) -> object:
    if isinstance(value, str):
        return [] if _read_absent(value) is None else re.findall(r"[^,+\s]+", value)
    return value


def _locate_source(value: object, info: ValidationInfo) -> object:
    """A relative path starts from the validation context's `folder`: the scenario file's."""
    if not isinstance(value, str | Path) or is_camera(str(value)):
        return value
    if "\0" in str(value):
        raise ValueError("a path cannot hold a null character")
    folder: Path = (info.context or {}).get("folder") or Path()
    return str((folder / os.path.expanduser(value)).absolute())


known_method = BeforeValidator(_read_method)
amr_kbps = BeforeValidator(_read_amr_mode)
bit_rate = BeforeValidator(_read_bit_rate)
ratio = BeforeValidator(_read_ratio)
or_absent = BeforeValidator(_read_absent)
words = BeforeValidator(_read_words)
located = BeforeValidator(_locate_source)
