"""Short calls, and the command line in a process of its own."""

import json
import sqlite3
import subprocess
import sys
import time
from contextlib import closing, contextmanager
from pathlib import Path

import psutil

from emu324 import MediaCache, load_scenario, run_call

PATIENCE_S = 120
"""For whatever a test waits on. Long, as a busy machine is slow; a passing test never waits it out."""
CACHE = MediaCache()
"""Shared by the tests, so that the scene is drawn and encoded once."""


def short(keys=None, name="clean"):
    """Two seconds, one way, without feedback."""
    usual = {"call.duration_s": 2, "call.one_way": True, "call.feedback": False}
    return load_scenario(name).with_keys(usual | (keys or {}))


def call(keys=None, **options):
    return run_call(short(keys), cache=CACHE, **options)


def read_summary(folder):
    return json.loads(Path(folder, "summary.json").read_text())


def journalled(folder):
    try:
        with closing(sqlite3.connect(f"file:{folder}/journal.sqlite?mode=ro", uri=True)) as database:
            return set(database.execute("SELECT * FROM calls"))
    except sqlite3.OperationalError:
        return set()


@contextmanager
def started(*words, module="emu324"):
    """The process, with its output in pipes. It is killed if the test leaves it running."""
    command = [sys.executable, "-u", "-m", module, *map(str, words)]
    with subprocess.Popen(command, stdout=subprocess.PIPE, stderr=subprocess.PIPE, text=True) as process:
        try:
            yield process
        finally:
            process.kill()


def eventually(condition, timeout_s=PATIENCE_S):
    """Waits for a true value, and returns it."""
    deadline_s = time.monotonic() + timeout_s
    while not (value := condition()):
        assert time.monotonic() < deadline_s, "it never happened"
        time.sleep(0.02)
    return value


def has_ended(process):
    try:
        return not process.is_running() or process.status() == psutil.STATUS_ZOMBIE
    except psutil.NoSuchProcess:
        return True
