"""Running many calls from Python: soaks and comparisons."""

from collections.abc import Iterable, Mapping
from contextlib import nullcontext
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import TYPE_CHECKING, Any

import numpy as np

from emu324.api import as_scenario
from emu324.controls import Controls
from emu324.errors import InputError
from emu324.showing.report import write_report
from emu324.soak.comparison import compared_methods
from emu324.soak.configurations import Configurations
from emu324.soak.outputs import write_outputs
from emu324.soak.plan import Plan
from emu324.soak.rows import Row, rows
from emu324.soak.run import DEFAULT_TIMEOUT_S, SoakOptions, soaked
from emu324.stored.soak import METHOD_KEY
from scenarios import Scenario, parse_sweeps
from scenarios.files import written
from scenarios.keys import normal_key

if TYPE_CHECKING:
    from emu324.soak.device import Device

Sweeps = Mapping[str, Iterable[object]]


def run_soak(
    scenario: Scenario | str | Path = "clean",
    *,
    calls: int,
    sweeps: Sweeps | None = None,
    configurations: Configurations | None = None,
    out: str | Path | None = None,
    force: bool = False,
    jobs: int | None = None,
    scheduler: str | None = None,
    timeout_s: float = DEFAULT_TIMEOUT_S,
    controls: Controls | None = None,
    connect: str | None = None,
    **device_options: Any,
) -> list[Row]:
    """Runs `calls` seeds for each combination of the swept keys, and returns a row for each call.

    Bad input raises a ValueError. A call that goes wrong has its `status` and `fault` in its row. With
    `out`, the results are written there too, and a soak that was stopped resumes. `configurations` gives
    names to sets of keys, and each row then has its `configuration` and its `gain_db` over the first.

    With `connect` the calls are real ones to that address. `concurrent`, `rate`, `listen`, `register`,
    `peer_source`, `light`, `like` and `stream` are then as on the command line.
    """
    given = [(key, _listed(key, values)) for key, values in (sweeps or {}).items()]
    texts = parse_sweeps(f"{key}={','.join(_text(key, each) for each in values)}" for key, values in given)
    values_of = {
        key: dict(zip(texts[key], values, strict=True)) for key, (_, values) in zip(texts, given, strict=True)
    }
    scenario, device = as_scenario(scenario), as_device(connect, **device_options)
    plan = Plan(
        scenario if device is None else device.role.timed(scenario), calls, texts, configurations, device
    )
    options = SoakOptions(jobs, scheduler, timeout_s, force, controls or Controls())
    with (
        TemporaryDirectory(prefix="emu324-") if out is None else nullcontext(str(out)) as folder,
        soaked(plan, Path(folder), options) as (journal, summary),
    ):
        if out is not None:
            write_outputs(Path(folder), journal, summary)
            write_report(Path(folder))
        return [row | {key: values_of[key][row[key]] for key in texts} for row in rows(journal)]


def compare(
    scenario: Scenario | str | Path = "urban",
    methods: Iterable[str] | None = None,
    *,
    calls: int = 5,
    sweeps: Sweeps | None = None,
    out: str | Path | None = None,
    force: bool = False,
    jobs: int | None = None,
    scheduler: str | None = None,
    timeout_s: float = DEFAULT_TIMEOUT_S,
    controls: Controls | None = None,
) -> list[Row]:
    """`run_soak` over receiver methods, without feedback, so that each meets the very same bits.

    `gain_db` is each call's lead over `ffmpeg`, or else over the first method, on the same seed.
    """
    if METHOD_KEY in map(normal_key, sweeps or ()):
        raise InputError(f"a comparison takes its methods from `methods`, not from a sweep of {METHOD_KEY}")
    names = compared_methods(methods.split(",") if isinstance(methods, str) else methods)
    return run_soak(
        as_scenario(scenario).with_keys({"call.feedback": False}),
        calls=calls,
        sweeps={**(sweeps or {}), METHOD_KEY: names},
        out=out,
        force=force,
        jobs=jobs,
        scheduler=scheduler,
        timeout_s=timeout_s,
        controls=controls,
    )


def as_device(
    connect: str | None,
    *,
    concurrent: int | None = None,
    rate: float | None = None,
    listen: str | None = None,
    register: str | None = None,
    peer_source: str | Path | None = None,
    light: bool = False,
    like: str | Path | None = None,
    stream: int | None = None,
) -> "Device | None":
    if connect is None:
        given = {"concurrent": concurrent, "rate": rate, "listen": listen, "register": register}
        given |= {"peer-source": None if peer_source is None else str(peer_source), "light": light or None}
        given |= {"like": None if like is None else str(like), "stream": stream}
        for name in (name for name, value in given.items() if value is not None):
            raise InputError(f"--{name} is for real calls to a device, so it needs --connect")
        return None
    from emu324.device.roles import Addresses, Role
    from emu324.soak.device import Device

    role = Role(
        impair=True,
        peer_source=None if peer_source is None else str(peer_source),
        light=light,
        like=None if like is None else str(like),
        like_stream=stream,
    )
    return Device(
        Addresses(connect, listen, register),
        role,
        1 if concurrent is None else concurrent,
        1.0 if rate is None else rate,
    )


def _listed(key: str, values: object) -> list[object]:
    if isinstance(values, str | Mapping) or not isinstance(values, Iterable):
        raise InputError(f"the sweep of {key} takes a list of values, not {values!r}")
    return [value.tolist() if isinstance(value, np.generic | np.ndarray) else value for value in values]


def _text(key: str, value: object) -> str:
    """As it would be written after `--sweep`."""
    try:
        return written(key, str(value) if isinstance(value, Path) else value, in_list=True)
    except TypeError:
        raise InputError(f"{key} cannot be {value!r}") from None
