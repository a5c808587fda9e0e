"""The command line: one module per command, and the one place where errors become exit statuses.

A command's module imports the rest of the product inside its function, so that `--help` stays quick.
"""

import errno
import io
import sys
from collections.abc import Sequence
from typing import Annotated

import typer

from emu324.cli import (
    call,
    channel,
    decode,
    pattern,
    probe,
    replay,
    report,
    reproduce,
    scenarios,
    soak,
    terminal,
)
from emu324.errors import RunError, is_bad_input
from emu324.garbage import rare_collections
from emu324.start_up import take_over_process
from emu324.version import VERSION
from receiver.errors import StageError

EXIT_FAILED = 1
EXIT_BAD_INPUT = 2
EXIT_INTERRUPTED = 130

_NOT_THE_USERS_FAULT = (errno.ENOSPC, errno.EDQUOT, errno.EFBIG, errno.EIO)
_KEPT_AT_EACH_END = 400
"""Characters of a message, which may quote a value of any length."""

app = typer.Typer(add_completion=False, rich_markup_mode=None, pretty_exceptions_enable=False)
app.command()(call.call)
app.command()(replay.replay)
app.command()(soak.soak)
app.command()(soak.compare)
app.command()(reproduce.reproduce)
app.command()(report.report)
app.command()(terminal.terminal)
app.command()(probe.probe)
app.command()(channel.channel)
app.command()(pattern.pattern)
app.command()(decode.decode)
app.command()(scenarios.scenarios)


def _print_version(wanted: bool) -> None:
    if wanted:
        print("emu324", VERSION)
        raise typer.Exit


@app.callback()
def _about(
    version: Annotated[
        bool, typer.Option("--version", callback=_print_version, is_eager=True, help="Show the version.")
    ] = False,
) -> None:
    """Emulate 3G-324M video calls over a lossy H.223 bearer."""


def main(arguments: Sequence[str] | None = None) -> int:
    """Runs a command and returns its exit status. Only a bug in the product gives a traceback."""
    if isinstance(sys.stdout, io.TextIOWrapper):
        # A name in another script must not stop a run on a terminal that cannot show it.
        sys.stdout.reconfigure(errors="backslashreplace")
    if arguments is None:
        arguments = sys.argv[1:]
        take_over_process()
    try:
        with rare_collections():
            return int(app(arguments or ["--help"], prog_name="emu324", standalone_mode=False) or 0)
    except (KeyboardInterrupt, typer.Abort):
        return EXIT_INTERRUPTED
    except typer.TyperException as error:
        return _complain(error.format_message(), EXIT_BAD_INPUT)
    except (RunError, StageError) as error:
        return _complain(str(error), EXIT_FAILED)
    except OSError as error:
        cause = f"{error.filename}: {error.strerror}" if error.filename else error.strerror or str(error)
        return _complain(cause, EXIT_FAILED if error.errno in _NOT_THE_USERS_FAULT else EXIT_BAD_INPUT)
    except ValueError as error:
        if not is_bad_input(error):
            raise
        return _complain(str(error), EXIT_BAD_INPUT)


def _complain(message: str, status: int) -> int:
    line = " ".join(message.splitlines())
    if len(line) > 2 * _KEPT_AT_EACH_END:
        line = f"{line[:_KEPT_AT_EACH_END]} ... {line[-_KEPT_AT_EACH_END:]}"
    print("emu324:", line, file=sys.stderr)
    return status
