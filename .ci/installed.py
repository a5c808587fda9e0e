"""Tries the product as its users get it: a wheel, installed with no extras, away from the checkout.

Every `sh` block of the pages that runs emu324 is run there as it stands. A `python` block whose first line is
`# NAME.py` is saved under that name first.
"""

import os
import re
import shutil
import signal
import subprocess
import sys
import tempfile
from contextlib import suppress
from pathlib import Path

CHECKOUT = Path(__file__).resolve().parents[1]
PAGES = ("README.md", "docs/tutorial.md")
BLOCK_TIMEOUT_S = 300
NEEDS_AN_EXTRA = {
    "cluster": "emu324 soak --calls 1 --scheduler tcp://127.0.0.1:8786 --out cluster",
    "scapy": "python -c 'import emu324.packets'",
}
# `wait` alone would forget how the background commands ended. A listener that is stopped gives 130.
SCRIPT = 'set -eu\n{}\nfor job in $(jobs -p); do wait "$job" || [ $? = 130 ]; done'


def install(home: Path) -> Path:
    """Returns the folder of its commands. The wheel reuses the checkout's compiled modules."""
    wheel = [sys.executable, "-m", "pip", "wheel", "-q", "--no-deps", "--no-build-isolation"]
    subprocess.run([*wheel, "-w", home / "wheel", CHECKOUT], check=True)
    subprocess.run([sys.executable, "-m", "venv", home / "venv"], check=True)
    subprocess.run([home / "venv/bin/pip", "install", "-q", *(home / "wheel").glob("*.whl")], check=True)
    return home / "venv/bin"


def run(commands: str, folder: Path, commands_folder: Path) -> tuple[int, str]:
    environment = os.environ | {"PATH": f"{commands_folder}{os.pathsep}{os.environ['PATH']}"}
    environment.pop("PYTHONPATH", None)
    with tempfile.TemporaryFile("w+") as output:
        shell = subprocess.Popen(
            ["bash", "-c", SCRIPT.format(commands)],
            cwd=folder,
            env=environment,
            stdin=subprocess.DEVNULL,
            stdout=output,
            stderr=subprocess.STDOUT,
            start_new_session=True,
        )
        with suppress(subprocess.TimeoutExpired):
            shell.wait(BLOCK_TIMEOUT_S)
        with suppress(ProcessLookupError):
            os.killpg(shell.pid, signal.SIGKILL)
        output.seek(0)
        return shell.wait(), output.read()


def follow(page: str, folder: Path, commands_folder: Path) -> list[str]:
    shutil.copytree(CHECKOUT / "examples", folder / "examples")
    faults, blocks_run = [], 0
    for language, block in re.findall(r"(?ms)^```(\w+)\n(.*?)^```", (CHECKOUT / page).read_text()):
        if language == "python" and (named := re.match(r"# (\w+\.py)\n", block)):
            (folder / named[1]).write_text(block)
        elif language == "sh" and re.search(r"(?m)^emu324 ", block):
            status, output = run(block, folder, commands_folder)
            print(f"{page}:\n{block}{output}", flush=True)
            blocks_run += 1
            if status or "Traceback" in output:
                faults.append(f"{page}: status {status}, or a traceback, from: {block.splitlines()[0]}")
    return faults if blocks_run else [f"{page} has no commands"]


def miss_extras(folder: Path, commands_folder: Path) -> list[str]:
    faults = []
    for extra, command in NEEDS_AN_EXTRA.items():
        status, output = run(command, folder, commands_folder)
        lines = output.splitlines() or [""]
        # A script's own failed import comes with Python's traceback.
        is_one_line = len(lines) == 1 or not command.startswith("emu324")
        if not (status and is_one_line and f"emu324[{extra}]" in lines[-1]):
            faults.append(f"without the extra {extra}, `{command}` says: {output}")
    return faults


def main() -> None:
    with tempfile.TemporaryDirectory() as name:
        home = Path(name)
        commands_folder = install(home)
        faults = miss_extras(home, commands_folder)
        for number, page in enumerate(PAGES):
            faults += follow(page, home / f"page-{number}", commands_folder)
    sys.exit("\n".join(faults) or 0)


if __name__ == "__main__":
    main()
