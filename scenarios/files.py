"""Scenario files, bundled or the user's, in whatever encoding an editor left them."""

import codecs
import json
import logging
import re
import tomllib
from collections.abc import Iterable
from pathlib import Path
from typing import Any

import tomli_w

from channel.models.settings import OFF
from receiver.custom.registry import lineage
from scenarios.errors import ScenarioError, suggestion
from scenarios.keys import TOML_OPENERS, normal_key
from scenarios.released import stated_as_then
from scenarios.schema import FORMAT, Scenario
from scenarios.tampers import TAMPERS

MAX_FILE_OCTETS = 1 << 20
"""Several times a timeline of the greatest length."""

_BUNDLED = Path(__file__).with_name("bundled")
_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
_GUESSED = "the file is not UTF-8, and was read as Windows-1252"
_TOO_DEEP = "its tables or lists are nested too deeply"
# tomllib takes time and memory as the square of the parts of a key.
_ENDLESS_KEY = re.compile(r"(?:\.[\w-]+){32}")
_BARE_VALUE = re.compile(r"""[^=#]+=\s*[^\s"'[{]""")
_QUOTED_CHARACTERS = 80


def bundled_names() -> list[str]:
    return sorted(path.stem for path in _BUNDLED.glob("*.toml"))


def load_scenario(name: str | Path = "clean") -> Scenario:
    """Reads a bundled scenario, a TOML file, or the scenario in a run's summary.json."""
    path, is_legacy = _find(name), False
    try:
        text, is_legacy = _decode(_read(path))
        if not text.strip():
            raise ScenarioError("it is empty")
        keys = _parse_summary(text) if path.suffix.lower() == ".json" else _parse_toml(text)
        scenario = Scenario.from_keys({"name": path.stem} | keys, path.parent)
        if is_legacy:
            _require_found_paths(scenario)
    except RecursionError:
        raise ScenarioError(f"{path}: {_TOO_DEEP}") from None
    except ScenarioError as error:
        raise ScenarioError(f"{path}: {error}" + (f" ({_GUESSED})" if is_legacy else "")) from None
    if is_legacy and not f"{keys.get('name')}{keys.get('description')}".isascii():
        logging.getLogger(__name__).warning("%s: %s, so its name or description may be wrong", path, _GUESSED)
    return scenario


def read_toml(path: Path) -> dict[str, Any]:
    """Another kind of file, read as forgivingly as a scenario."""
    try:
        return _parse_toml(_decode(_read(path))[0])
    except RecursionError:
        raise ScenarioError(_TOO_DEEP) from None


def to_toml(scenario: Scenario, *, defaults: bool = False) -> str:
    """A file that loads as the same scenario. It leaves out keys at their defaults unless asked."""
    keys = scenario.to_keys() if defaults else _changed_keys(scenario, Scenario())
    return tomli_w.dumps({"format": FORMAT} | _without_nulls(keys))


def stated_toml(keys: dict[str, Any]) -> str:
    """A file that states just these keys, even where they are the defaults."""
    Scenario.from_keys(keys)
    return tomli_w.dumps({"format": FORMAT} | keys)


def to_arguments(scenario: Scenario, other_methods: Iterable[str] = ()) -> list[str]:
    """Command-line words for the same call: a bundled name, the seed, and `--set` for each difference.

    `--plugin` names the files that its method, `other_methods` and the functions that tamper came from.
    """
    name = scenario.name if scenario.name in bundled_names() else "clean"
    words = [name, "--seed", str(scenario.seed)]
    for table, keys in _changed_keys(scenario, load_scenario(name)).items():
        for key, value in keys.items() if isinstance(keys, dict) else ():
            words += ["--set", f"{table}.{key}={written(key, value)}"]
        if isinstance(keys, list):
            words += ["--set", f"{table}={written(table, keys)}"]
    methods = (scenario.receiver.method, *other_methods)
    files = [each.file for method in methods for each in reversed(lineage(method)) if each.file]
    files += [each.file for each in TAMPERS.values() if each.file]
    return words + [word for file in dict.fromkeys(files) for word in ("--plugin", file)]


def written(key: str, value: object, *, in_list: bool = False) -> str:
    """The text that `read_value` takes for the value; `in_list`, text that a sweep will not split."""
    is_plain = isinstance(value, str) and value == value.strip() and not value.startswith(TOML_OPENERS)
    if is_plain and not (in_list and re.search(r"""[][{},"']|^$""", str(value))):
        return str(value)
    return _inline(key, value)


def _inline(key: str, value: object) -> str:
    if isinstance(value, list | tuple):
        return f"[{', '.join(_inline(key, item) for item in value)}]"
    if isinstance(value, dict):
        stated = _without_nulls({key: value}).get(key, {})
        return f"{{{', '.join(f'{name} = {_inline(name, item)}' for name, item in stated.items())}}}"
    return OFF if value is None else json.dumps(value, ensure_ascii=False)


def _changed_keys(scenario: Scenario, base: Scenario) -> dict[str, Any]:
    usual = base.to_keys()
    changed = {name: value for name, value in scenario.to_keys().items() if value != usual[name]}
    for name, table in changed.items():
        if isinstance(table, dict):
            changed[name] = {key: value for key, value in table.items() if value != usual[name][key]}
    return changed


def _without_nulls(keys: dict[str, Any]) -> dict[str, Any]:
    """TOML has no null. Absence says the same, except in a direction that switches a key off."""
    tables: dict[str, Any] = {}
    for key, value in keys.items():
        if key in ("a_to_b", "b_to_a"):
            value = {name: OFF if stated is None else stated for name, stated in value.items()}
        if isinstance(value, dict):
            value = _without_nulls(value) or None
        elif isinstance(value, list):
            value = [_without_nulls(item) if isinstance(item, dict) else item for item in value]
        if value is not None:
            tables[key] = value
    return tables


def _find(name: str | Path) -> Path:
    names = bundled_names()
    if isinstance(name, str) and name.lower() in names:
        return _BUNDLED / f"{name.lower()}.toml"
    path = Path(name)
    if path.is_dir():
        raise ScenarioError(f"{path} is a folder, not a scenario file")
    if path.exists():
        return path
    if path.suffix or len(path.parts) > 1:
        raise ScenarioError(f"{path}: no such scenario file")
    hint = suggestion(str(name), names) or f"; there are {', '.join(names)}"
    raise ScenarioError(f"no bundled scenario is called {name}{hint}")


def _read(path: Path) -> bytes:
    with path.open("rb") as file:
        octets = file.read(MAX_FILE_OCTETS + 1)
    if len(octets) > MAX_FILE_OCTETS:
        raise ScenarioError(f"a scenario file may hold at most {MAX_FILE_OCTETS} octets")
    return octets


def _decode(octets: bytes) -> tuple[str, bool]:
    """The text, and whether it was in a legacy code page, which can only be guessed."""
    encoding = next((name for mark, name in _MARKS if octets.startswith(mark)), "utf-8-sig")
    if encoding == "utf-8-sig" and 0 in octets[:2]:
        encoding = "utf-16-be" if octets[0] == 0 else "utf-16-le"
    try:
        return octets.decode(encoding), False
    except UnicodeDecodeError:
        return octets.decode("cp1252", errors="replace"), True


def _require_found_paths(scenario: Scenario) -> None:
    for path in scenario.files().values():
        if not str(path).isascii() and not path.exists():
            raise ScenarioError(f"it names {path}, which is missing")


def _parse_toml(text: str) -> dict[str, Any]:
    if _ENDLESS_KEY.search(text):
        raise ScenarioError(_TOO_DEEP)
    text = re.sub("\r\n?", "\n", text)
    try:
        keys: dict[str, Any] = _normal_keys(tomllib.loads(text))
    except ScenarioError:
        raise
    except ValueError as error:
        raise ScenarioError(f"not TOML: {error}{_show_line(text, str(error))}") from None
    return keys


def _show_line(text: str, complaint: str) -> str:
    """The line that tomllib names, with invisible characters spelt out, and the usual cure."""
    place = re.search(r"at line (\d+)|at end of document", complaint)
    if place is None:
        return ""
    line = text.split("\n")[int(place[1]) - 1] if place[1] else text.rstrip().rpartition("\n")[2]
    shown = f": {line[:_QUOTED_CHARACTERS]!r}"
    if not line.expandtabs().isprintable():
        return shown
    if "\\" in line:
        return f"{shown}; a backslash needs single quotes around the value"
    is_bare = _BARE_VALUE.match(line) and not complaint.startswith("Cannot")
    return f'{shown}; all but plain numbers, true and false need quotes, as in "64k"' if is_bare else shown


def _normal_keys(value: Any) -> Any:
    if isinstance(value, list):
        return [_normal_keys(item) for item in value]
    if not isinstance(value, dict):
        return value
    table = {}
    for key, item in value.items():
        if normal_key(key) in table:
            raise ScenarioError(f"{key} is given twice, in different letter case")
        table[normal_key(key)] = _normal_keys(item)
    return table


def _parse_summary(text: str) -> dict[str, Any]:
    try:
        summary = json.loads(text)
    except ValueError as error:
        raise ScenarioError(f"not JSON: {error}") from None
    keys = summary.get("scenario", summary) if isinstance(summary, dict) else None
    if not isinstance(keys, dict):
        raise ScenarioError("it holds no scenario")
    return stated_as_then(summary) if "scenario" in summary and "version" not in summary else keys
