"""Starts the engine under the sanitizers' runtime, and reports how each run ended and what it reached."""

import math
import os
import re
import subprocess
import sys
from dataclasses import dataclass, replace
from importlib.metadata import distribution
from pathlib import Path
from tempfile import TemporaryDirectory

from fuzz.build import COUNTING_TREE, TREE

FOLDER = TREE.parent.resolve()
LIMITS = ("-rss_limit_mb=2048", "-malloc_limit_mb=256", "-timeout=300")
"""The largest picture takes a few megabytes a frame. The timeout is for an input that never returns."""
INPUTS_PER_PROCESS = 500_000
"""An instrumented process can grow by a kilobyte an input where a plain one stays flat."""
SANITIZER_ENVIRONMENT = {
    # Python's own allocator would hide small objects from AddressSanitizer.
    "PYTHONMALLOC": "malloc",
    "PYTHONHASHSEED": "0",
    # Python frees little at exit, and a stack trace for every allocation would halve the speed.
    "ASAN_OPTIONS": "detect_leaks=0:malloc_context_size=0:quarantine_size_mb=32",
    "UBSAN_OPTIONS": "print_stacktrace=1",
    "OPENBLAS_NUM_THREADS": "1",
}


@dataclass(frozen=True, slots=True)
class Run:
    target: str
    clean: bool
    cpu_s: float
    executions: int
    log: Path


def run_engine(target: str, arguments: list[str], cpu_s: float = math.inf) -> Run:
    log, findings = FOLDER / f"{target}.log", FOLDER / "findings"
    findings.mkdir(exist_ok=True)
    # To look for leaks, libFuzzer would run many inputs twice.
    options = [*LIMITS, "-detect_leaks=0", "-print_final_stats=1", f"-artifact_prefix={findings}/{target}-"]
    command = [sys.executable, "-m", "fuzz.engine", target, str(cpu_s), *options, *arguments]
    runtime = str(distribution("atheris").locate_file("asan_with_fuzzer.so"))
    with log.open("wb") as output, TemporaryDirectory() as scratch:
        environment = os.environ | SANITIZER_ENVIRONMENT | {"LD_PRELOAD": runtime, "TMPDIR": scratch}
        process = subprocess.Popen(command, cwd=TREE, env=environment, stdout=output, stderr=output)
        _, status, usage = os.wait4(process.pid, 0)
        process.returncode = os.waitstatus_to_exitcode(status)
    executions = re.search(rb"number_of_executed_units: *(\d+)", log.read_bytes())
    used_s = usage.ru_utime + usage.ru_stime
    return Run(target, process.returncode == 0, used_s, int(executions[1]) if executions else 0, log)


def search(target: str, arguments: list[str], cpu_s: float) -> Run:
    """Starts fresh engines on the same corpus until the time is used or one finds a fault."""
    used_s, executions = 0.0, 0
    while True:
        run = run_engine(target, [f"-runs={INPUTS_PER_PROCESS}", *arguments], cpu_s - used_s)
        used_s, executions = used_s + run.cpu_s, executions + run.executions
        if not run.clean or used_s >= cpu_s:
            return replace(run, cpu_s=used_s, executions=executions)


def coverage(target: str, corpus: Path) -> str:
    """The lines that were missed are listed beside the target's log."""
    command = [sys.executable, "-m", "fuzz.coverage", target, corpus]
    lines, *missed = subprocess.check_output(command, cwd=COUNTING_TREE, text=True).splitlines(keepends=True)
    (FOLDER / f"{target}.missed").write_text("".join(missed))
    return f"{1 - len(missed) / int(lines):.0%} of {int(lines)} lines"
