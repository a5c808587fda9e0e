"""Which calls a soak makes."""

import hashlib
import json
import math
from collections.abc import Iterator, Mapping
from copy import copy
from dataclasses import dataclass
from itertools import product
from pathlib import Path
from typing import TYPE_CHECKING

from channel.models.settings import SEEDED
from codec.media.camera import is_camera
from codec.media.images import files_of, names_images
from emu324.call.outcome import repeat_command
from emu324.call.soundtrack import with_codec_settled
from emu324.errors import InputError
from emu324.plugins.shipping import pack
from emu324.soak.configurations import Configurations, check_configurations
from emu324.stored.soak import CONFIGURATION_KEY
from scenarios import Scenario, read_value
from scenarios.keys import assign
from scenarios.released import lasting_keys, with_former_defaults, with_former_sdus
from scenarios.schema import MAX_SEED

if TYPE_CHECKING:
    from emu324.soak.device import Device

MAX_CASES = 2000
MAX_CALLS = 10_000_000


@dataclass(frozen=True, slots=True)
class Case:
    """One combination of the swept values."""

    keys: dict[str, str]
    scenario: Scenario

    def with_seed(self, seed: int) -> Scenario:
        return self.scenario.model_copy(update={"seed": seed})


class Plan:
    """Every case meets the same seeds, and so the same errors. All are checked before any call is made."""

    def __init__(
        self,
        scenario: Scenario,
        calls: int,
        sweeps: Mapping[str, list[str]],
        configurations: Configurations | None = None,
        device: "Device | None" = None,
    ) -> None:
        """With a `device` the calls are real ones, to it."""
        self.device = device
        self.configurations = configurations or {}
        if configurations:
            check_configurations(configurations)
            sweeps = {**sweeps, CONFIGURATION_KEY: list(configurations)}
        _check_size(scenario, calls, sweeps)
        self._usual = Scenario()
        self.scenario, self.sweeps = scenario, dict(sweeps)
        self.seeds = range(scenario.seed, scenario.seed + calls)
        self.cases = [
            self._case(dict(zip(sweeps, values, strict=True))) for values in product(*sweeps.values())
        ]
        if device is not None:
            device.check([case.scenario for case in self.cases])
        paths = {path for case in self.cases for path in self.files_of(case.scenario).values()}
        self.digests = {path: _digest(path) for path in sorted(paths)}
        methods = dict.fromkeys(case.scenario.receiver.method for case in self.cases)
        self.parcels = {method: parcel for method in methods if (parcel := pack(method))}
        """The users' own methods, as they were when the plan was made."""

    def __len__(self) -> int:
        return len(self.seeds) * len(self.cases)

    def __iter__(self) -> Iterator[tuple[int, int]]:
        """(seed, case number), seed by seed, so that a soak stopped early still has pairs."""
        return ((seed, number) for seed in self.seeds for number in range(len(self.cases)))

    def files_of(self, scenario: Scenario) -> dict[str, Path]:
        """Those that a call reads, by dotted key. The role's are under `role`."""
        of_role = {} if self.device is None else self.device.role.files()
        return scenario.files() | {f"role.{name}": path for name, path in of_role.items()}

    def command_for(self, seed: int, case_number: int) -> str:
        """It makes that call again, alone."""
        scenario = self.cases[case_number].with_seed(seed)
        return repeat_command(scenario) if self.device is None else self.device.command_for(scenario)

    def as_first_released(self) -> "Plan":
        """What version 0.1.0 made of the same command, for carrying on a soak that it began."""
        plan = Plan(
            with_former_defaults(self.scenario),
            len(self.seeds),
            self.sweeps,
            self.configurations,
            self.device,
        )
        plan._usual = with_former_defaults(self._usual)
        return plan

    def with_former_sdus(self) -> "Plan":
        """What version 0.2.0 made of the same command."""
        plan = copy(self)
        plan.scenario = with_former_sdus(self.scenario)
        plan.cases = [Case(case.keys, with_former_sdus(case.scenario)) for case in self.cases]
        return plan

    def with_encoder(self, encoder: str) -> "Plan":
        """With `audio.codec=auto` settled, so that workers agree whichever libraries they have."""
        plan = copy(self)
        plan.cases = [Case(case.keys, with_codec_settled(case.scenario, encoder)) for case in self.cases]
        return plan

    @property
    def identity(self) -> str:
        """Equal for plans that may share a journal: they differ at most in how many calls they make.

        A file or a plugin counts by its content, so it may move but not change.
        """
        digest = hashlib.sha256(json.dumps(list(self.sweeps)).encode())
        for case in self.cases:
            keys = lasting_keys(case.scenario, self._usual) | {"name": "", "description": ""}
            if self.device is not None:
                keys |= self.device.lasting_keys()
            for key, path in self.files_of(case.scenario).items():
                assign(keys, key, self.digests[path])
            if parcel := self.parcels.get(case.scenario.receiver.method):
                keys["plugin"] = parcel.digest
            digest.update(json.dumps(keys, sort_keys=True).encode())
        return digest.hexdigest()

    def _case(self, keys: dict[str, str]) -> Case:
        changes = {key: read_value(key, text) for key, text in keys.items() if key != CONFIGURATION_KEY}
        if self.configurations:
            changes = {**self.configurations[keys[CONFIGURATION_KEY]], **changes}
        elif CONFIGURATION_KEY in keys:
            raise InputError(f"{CONFIGURATION_KEY} is no scenario key: give emu324 compare --config")
        scenario = self.scenario.with_keys(changes)
        if scenario.video.source is not None and is_camera(scenario.video.source):
            raise InputError("a soak needs a source that can be repeated, which a camera cannot")
        if scenario.channel.pattern_offset is None and scenario.has_pattern:
            scenario = scenario.with_keys({"channel.pattern_offset": SEEDED})
        return Case(keys, scenario)


def _check_size(scenario: Scenario, calls: int, sweeps: Mapping[str, list[str]]) -> None:
    cases = math.prod(map(len, sweeps.values()))
    if "seed" in sweeps:
        raise InputError("the seed cannot be swept: --calls N runs N seeds, from --seed on")
    if cases > MAX_CASES:
        raise InputError(f"the sweep has {cases} combinations, and the limit is {MAX_CASES}")
    if not 1 <= calls * cases <= MAX_CALLS:
        raise InputError(f"a soak makes 1 to {MAX_CALLS} calls, not {calls * cases}")
    if scenario.seed + calls - 1 > MAX_SEED:
        raise InputError(f"the seeds would pass the largest, {MAX_SEED}")


def _digest(path: Path) -> str:
    if names_images(path):
        listing = [(file.name, _digest(file)) for file in files_of(path)]
        return hashlib.sha256(json.dumps(listing).encode()).hexdigest()
    with path.open("rb") as file:
        return hashlib.file_digest(file, "sha256").hexdigest()
