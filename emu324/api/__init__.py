"""Running calls, replays and soaks from Python: each opens its folder, runs, and adds the report."""

from pathlib import Path

from scenarios import Scenario, load_scenario


def as_scenario(scenario: Scenario | str | Path) -> Scenario:
    return scenario if isinstance(scenario, Scenario) else load_scenario(scenario)
