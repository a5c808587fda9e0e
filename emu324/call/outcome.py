"""The last steps of a call: why it failed, whether it met its expectations, and its files."""

import shlex
from collections.abc import Sequence

from emu324.call.options import RunOptions
from emu324.call.terminal import Terminal
from emu324.events import Ended
from emu324.metrics.expectations import check_expectations
from emu324.metrics.history import History, write_history
from emu324.stored.folder import SUMMARY, write_json
from emu324.stored.summary import Summary
from h223.alignment import WRONG_BIT_ORDER
from scenarios import Scenario, to_arguments


def repeat_command(scenario: Scenario) -> str:
    return shlex.join(["emu324", "call", *to_arguments(scenario), "--fast"])


def setup_failure(*terminals: Terminal) -> str | None:
    for terminal in terminals:
        if failed := terminal.setup_failure:
            what = f"set-up failed at {failed.step} after {failed.time_s:.1f} s: {failed.reason}"
            is_silent = failed.reason != WRONG_BIT_ORDER and not any(
                each.endpoint.counts.h245.received for each in terminals
            )
            return f"nothing was received; {what}" if is_silent else what
    return None


def conclude(
    scenario: Scenario, summary: Summary, histories: Sequence[History], options: RunOptions
) -> Summary:
    if any(stream.audio is not None and stream.audio.stoi is not None for stream in summary.streams):
        # So that the summary repeats its run, with a results folder or without.
        summary.scenario["audio"]["score"] = True
    summary.expectations = check_expectations(scenario, summary)
    if options.folder is not None:
        write_history(options.folder, histories)
        write_json(options.folder / SUMMARY, summary.to_json())
    if options.listener is not None:
        options.listener(Ended(summary))
    return summary
