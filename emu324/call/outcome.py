"""The last steps of a call: whether it met its expectations, and its files."""

import shlex
from collections.abc import Sequence

from emu324.call.options import RunOptions
from emu324.events import Ended
from emu324.faults.accounting import account_for_faults
from emu324.metrics.expectations import check_expectations
from emu324.metrics.history import History, write_history
from emu324.stored.folder import SUMMARY, write_json
from emu324.stored.summary import Summary
from scenarios import Scenario, to_arguments


def repeat_command(scenario: Scenario) -> str:
    return shlex.join(["emu324", "call", *to_arguments(scenario), "--fast"])


def conclude(
    scenario: Scenario, summary: Summary, histories: Sequence[History], options: RunOptions
) -> Summary:
    if any(stream.audio is not None and stream.audio.stoi is not None for stream in summary.streams):
        # So that the summary repeats its run, with a results folder or without.
        summary.scenario["audio"]["score"] = True
    account_for_faults(summary, scenario, [each.faults for each in histories if each.faults is not None])
    summary.expectations = check_expectations(scenario, summary)
    if options.folder is not None:
        write_history(options.folder, histories)
        write_json(options.folder / SUMMARY, summary.to_json())
    if options.listener is not None:
        options.listener(Ended(summary))
    return summary
