import sys
import textwrap

import pytest

from receiver.custom.registry import USER_METHODS


@pytest.fixture(autouse=True)
def forgets_plugins(monkeypatch):
    monkeypatch.setattr(sys, "path", list(sys.path))
    yield
    USER_METHODS.clear()


@pytest.fixture
def write(tmp_path):
    def write(name, text):
        path = tmp_path / name
        path.parent.mkdir(parents=True, exist_ok=True)
        path.write_text(textwrap.dedent(text).lstrip("\n"))
        return path

    return write
