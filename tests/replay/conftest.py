import pytest
from support import capturing, recordings, scripted


@pytest.fixture(scope="session")
def media():
    """The RTP of a healthy call of 8 s, which A hangs up. No two SDUs of its video are alike."""
    a, b = scripted.set_up()
    for end in (a, b):
        end.speak(0.5, 7.5)
        end.show(0.5, 7.5, padding=40)
    a.say(7.6, scripted.HANG_UP)
    return recordings.media(scripted.capture(a, b, duration_s=8))


@pytest.fixture(scope="session")
def own_calls(tmp_path_factory):
    return capturing.own_calls(tmp_path_factory.mktemp("calls"), ["usual"], duration_s=5)


@pytest.fixture
def no_films(monkeypatch):
    """They take most of the time of a run that is kept, and the report's tests watch them."""
    monkeypatch.setattr("emu324.showing.report.film.write_films", lambda *_: None)


@pytest.fixture
def check(tmp_path):
    return lambda packets: capturing.checked(packets, tmp_path / "trace.pcap")
