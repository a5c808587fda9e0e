"""Whole configurations of the two terminals, to be set side by side on one line."""

import shlex
from collections.abc import Iterable, Mapping

from emu324.errors import InputError
from scenarios import load_scenario, parse_settings
from scenarios.files import written
from scenarios.keys import normal_key

Configurations = Mapping[str, Mapping[str, object]]
"""For each name, the scenario keys that it changes."""

_TERMINAL_TABLES = ("video", "audio", "h223", "receiver")
_TERMINAL_KEYS = ("call.feedback", "call.recovery")
_SOURCES = ("video.source", "audio.source")


def read_configurations(texts: Iterable[str], settings: Mapping[str, object]) -> Configurations:
    """Each is `SCENARIO`, or `NAME:` and then scenarios and `KEY=VALUE`. `settings` outrank a scenario."""
    configurations = {}
    for text in texts:
        name, colon, rest = (part.strip() for part in text.partition(":"))
        if not name or "=" in name:
            raise InputError(f"--config takes SCENARIO or 'NAME: KEY=VALUE ...', not {text!r}")
        if name in configurations:
            raise InputError(f"--config gives {name} twice")
        try:
            words = shlex.split(rest) if colon else [name]
        except ValueError as error:
            raise InputError(f"--config {name}: {error}") from None
        keys: dict[str, object] = {}
        for word in words:
            keys |= parse_settings([word]) if "=" in word else _terminal_keys(word, settings)
        configurations[name] = keys
    return configurations


def check_configurations(configurations: Configurations) -> None:
    for name, keys in configurations.items():
        for key in map(normal_key, keys):
            if not _is_terminals(key):
                raise InputError(
                    f"configuration {name} sets {key}, which all must share to meet the same errors"
                )


def configuration_words(configurations: Configurations) -> list[str]:
    """The arguments that give these again."""
    words = []
    for name, keys in configurations.items():
        settings = shlex.join(f"{key}={written(key, value)}" for key, value in keys.items())
        words += ["--config", f"{name}: {settings}".rstrip()]
    return words


def _terminal_keys(scenario: str, settings: Mapping[str, object]) -> dict[str, object]:
    tables = load_scenario(scenario).to_keys()
    keys = {
        f"{table}.{key}": value
        for table in (*_TERMINAL_TABLES, "call")
        for key, value in tables[table].items()
    }
    return {key: value for key, value in keys.items() if _is_terminals(key) and key not in settings}


def _is_terminals(key: str) -> bool:
    return key in _TERMINAL_KEYS or (key.partition(".")[0] in _TERMINAL_TABLES and key not in _SOURCES)
