"""Checks as data: the bundled ones, and users' files of the same form."""

from collections.abc import Iterator, Mapping, Sequence
from pathlib import Path
from typing import Annotated, Any, Self

from pydantic import BaseModel, ConfigDict, Field, PrivateAttr, ValidationError, model_validator

from emu324.errors import InputError
from emu324.probe.judges import Judgement
from emu324.stored.probe import GROUPS
from scenarios import Scenario, ScenarioError
from scenarios.errors import explain, suggestion
from scenarios.files import read_toml
from scenarios.keys import assign
from scenarios.values import one_of

FORMAT = 1
BUNDLED = Path(__file__).with_name("checks.toml")
MAX_VALUES = 20

SHORT_CALL = {"call.duration_s": 0.5, "call.feedback": False, "receiver.method": "none"}
"""What every call starts from. We ask for no repairs of our own accord, and spend nothing on concealing."""


class Variation(BaseModel):
    model_config = ConfigDict(frozen=True, extra="forbid")

    key: str
    values: Annotated[tuple[Any, ...], Field(min_length=1, max_length=MAX_VALUES)]
    required: Annotated[int, Field(ge=1)] | None = None
    """The values grow harder, so the calls end at the first that is no pass. This many must pass."""
    labels: tuple[str, ...] = ()

    @model_validator(mode="after")
    def _labels_each_value(self) -> Self:
        if self.labels and len(self.labels) != len(self.values):
            raise ValueError("there must be one label for each value")
        return self


class Check(BaseModel):
    model_config = ConfigDict(frozen=True, extra="forbid")

    name: Annotated[str, Field(pattern=r"^[a-z0-9][a-z0-9-]{0,39}$")]
    group: Annotated[str, one_of(tuple(GROUPS))] = "survives"
    description: str = ""
    scenario: dict[str, Any] = {}
    """With none, it judges the plain call."""
    vary: Variation | None = None
    judge: Judgement
    _folder: Path | None = PrivateAttr(None)

    @property
    def is_plain(self) -> bool:
        return not self.scenario and self.vary is None

    def scenarios(self, base: Scenario) -> list[tuple[str, Scenario]]:
        """One for each of its calls, with a label if there are several."""
        if (vary := self.vary) is None:
            return [("", self._changed(base, {}))]
        labels = vary.labels or [f"{vary.key}={value}" for value in vary.values]
        return [
            (label, self._changed(base, {vary.key: value}))
            for label, value in zip(labels, vary.values, strict=True)
        ]

    def _changed(self, base: Scenario, more: Mapping[str, object]) -> Scenario:
        keys = base.to_keys()
        for key, value in (dict(_dotted(self.scenario)) | dict(more)).items():
            assign(keys, key, value)
        return Scenario.from_keys(keys, self._folder)


class _File(BaseModel):
    model_config = ConfigDict(extra="forbid")

    format: int = FORMAT
    check: Annotated[list[Check], Field(min_length=1)]


def choose_checks(names: Sequence[str], files: Sequence[Path], base: Scenario) -> list[Check]:
    """All of them, unless `names` has names or groups. A later check replaces an earlier one of its name."""
    checks = {check.name: check for path in (BUNDLED, *files) for check in _read(path, base)}
    for name in names:
        if name not in checks and name not in GROUPS:
            raise InputError(f"no check is called {name}{suggestion(name, checks) or '; --list names them'}")
    return [each for each in checks.values() if not names or each.name in names or each.group in names]


def _read(path: Path, base: Scenario) -> list[Check]:
    try:
        keys = read_toml(path)
        if keys.get("format", FORMAT) != FORMAT:
            raise ScenarioError(f"format {keys['format']} is not known; this version reads format {FORMAT}")
        checks = _File.model_validate(keys).check
    except ValidationError as error:
        raise InputError(f"{path}: {explain(error, _File)}") from None
    except ScenarioError as error:
        raise InputError(f"{path}: {error}") from None
    for check in checks:
        check._folder = path.parent
        try:
            if [each.name for each in checks].count(check.name) > 1:
                raise ScenarioError("it is given twice")
            for _, scenario in check.scenarios(base):
                for file in scenario.files().values():
                    if not file.exists():
                        raise ScenarioError(f"{file}: no such file")
        except ScenarioError as error:
            raise InputError(f"{'' if path == BUNDLED else f'{path}: '}check {check.name}: {error}") from None
    return checks


def _dotted(tables: Mapping[str, Any], prefix: str = "") -> Iterator[tuple[str, object]]:
    for key, value in tables.items():
        if isinstance(value, dict):
            yield from _dotted(value, f"{prefix}{key}.")
        else:
            yield prefix + key, value
