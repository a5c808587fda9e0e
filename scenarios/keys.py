"""Dotted keys, as in `--set channel.ber=5e-4` and `--sweep receiver.method=best,ffmpeg`."""

import re
import tomllib
from collections.abc import Iterable
from typing import Any

from scenarios.errors import ScenarioError

TOML_OPENERS = ("[", "{", '"', "'")
_LIST_PUNCTUATION = re.compile(r"""("[^"]*"|'[^']*'|[][{},])""")


def normal_key(key: str) -> str:
    return key.strip().lower().replace("-", "_")


def assign(tables: dict[str, Any], key: str, value: object) -> None:
    """Sets a dotted key in nested tables. Whether there is such a key is left to the schema.

    A number stands for a table in a list, counted from 0.
    """
    *path, name = normal_key(key).split(".")
    for depth, part in enumerate(path):
        if tables.get(part) is None:
            tables[part] = {}
        tables = tables[part]
        if isinstance(tables, list) and depth + 1 < len(path):
            tables = {str(index): item for index, item in enumerate(tables)}
            if path[depth + 1] not in tables:
                raise ScenarioError(f"unknown key {key}: {part} has {len(tables)} items, counted from 0")
        if not isinstance(tables, dict):
            raise ScenarioError(f"unknown key {key}: {'.'.join(path[: depth + 1])} has no keys inside it")
    tables[name] = value


def parse_settings(settings: Iterable[str]) -> dict[str, object]:
    """Reads `KEY=VALUE` words; the last of a key wins."""
    pairs = (_split(setting, "--set", "KEY=VALUE") for setting in settings)
    return {key: read_value(key, text) for key, text in pairs}


def parse_sweeps(sweeps: Iterable[str]) -> dict[str, list[str]]:
    """Reads `KEY=A,B,...` words. The values stay as written, for labels; `read_value` reads one."""
    swept: dict[str, list[str]] = {}
    for sweep in sweeps:
        key, text = _split(sweep, "--sweep", "KEY=A,B,...")
        values = _split_list(text)
        if key in swept:
            raise ScenarioError(f"--sweep gives {key} twice")
        if "" in values or len(set(values)) < len(values):
            raise ScenarioError(f"--sweep {key} has an empty or repeated value")
        swept[key] = values
    return swept


def read_value(key: str, text: str) -> object:
    """Lists, tables and quoted text are TOML. The rest stays text, which the schema reads by its key."""
    if not text.startswith(TOML_OPENERS):
        return text
    try:
        return tomllib.loads(f"value = {text}")["value"]
    except (tomllib.TOMLDecodeError, RecursionError):
        raise ScenarioError(f"{key}: {text[:60]} is not a TOML list, table or string") from None


def _split(word: str, option: str, form: str) -> tuple[str, str]:
    key, equals, text = word.partition("=")
    if not equals or not key.strip():
        raise ScenarioError(f"{option} takes {form}, not {word!r}")
    return normal_key(key), text.strip()


def _split_list(text: str) -> list[str]:
    """Splits at the commas that are outside quotes and brackets."""
    values, depth = [""], 0
    for token in _LIST_PUNCTUATION.split(text):
        depth += (token in ("[", "{")) - (token in ("]", "}"))
        if token == "," and depth == 0:
            values.append("")
        else:
            values[-1] += token
    return [value.strip() for value in values]
