import os
import shutil
from pathlib import Path

import pytest
from hypothesis import settings

settings.register_profile("quick", derandomize=True, deadline=None, max_examples=50, database=None)
settings.load_profile("quick")


def unavailable(reason):
    """Skips, except under CI, where a skipped test would hide a broken set-up."""
    (pytest.fail if os.environ.get("CI") else pytest.skip)(reason)


@pytest.fixture(scope="session")
def shared():
    """The folder of outside test data: captures, clips, streams and patterns."""
    folder = Path(os.environ.get("EMU324_TEST_DATA", Path(__file__).parents[2] / "shared"))
    if not (folder / "clips").is_dir():
        unavailable(f"no test data in {folder}; set EMU324_TEST_DATA")
    return folder


@pytest.fixture
def amr_library():
    """Having been told to do without it is no broken set-up."""
    from codec.media import opencore

    if os.environ.get(opencore.LIBRARY_VARIABLE) == "none":
        pytest.skip("libopencore-amrnb is switched off")
    if not opencore.is_present():
        unavailable("libopencore-amrnb is not installed")


@pytest.fixture
def no_amr_library(monkeypatch):
    monkeypatch.setenv("EMU324_AMR_LIBRARY", "none")


@pytest.fixture(scope="session")
def speech():
    """24 s of real speech, at 8 kHz."""
    import numpy as np

    path = Path("/usr/share/codec2/raw/hts.raw")
    return np.fromfile(path, "<i2") if path.is_file() else unavailable("codec2-examples is not installed")


@pytest.fixture(scope="session")
def tshark():
    return shutil.which("tshark") or unavailable("tshark is not installed")


@pytest.fixture(scope="session")
def sipp():
    return shutil.which("sipp") or unavailable("SIPp (sip-tester) is not installed")


@pytest.fixture
def kamailio(tmp_path, monkeypatch):
    """Makes a `support.kamailio.Kamailio`, whose password is in the environment."""
    from support.kamailio import PASSWORD, Kamailio, program

    if not (program("kamailio") and program("rtpengine")):
        unavailable("Kamailio and rtpengine (kamailio, rtpengine-daemon) are not installed")
    monkeypatch.setenv("EMU324_SIP_PASSWORD", PASSWORD)
    return lambda **options: Kamailio(tmp_path, **options)


@pytest.fixture(scope="session")
def ffmpeg():
    return shutil.which("ffmpeg") or unavailable("ffmpeg is not installed")


@pytest.fixture(scope="session")
def chromium():
    return shutil.which("chromium") or unavailable("chromium is not installed")


@pytest.fixture(scope="module")
def browser(chromium):
    """Not for the session: while Playwright runs, it holds the thread's event loop."""
    from support.browsing import launched

    with launched(chromium) as browser:
        yield browser
