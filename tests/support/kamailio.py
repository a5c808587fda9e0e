"""A real registrar and proxy on loopback, with or without a media relay. `kamailio.cfg` says what it does."""

import os
import re
import shutil
import signal
import socket
import subprocess
import time
from contextlib import ExitStack, contextmanager, suppress
from pathlib import Path

from support.calls import PATIENCE_S

from channel.live.sockets import bind_two, listening

PASSWORD = "lab-secret"
"""Every user's."""
_WORKER = int(os.environ.get("PYTEST_XDIST_WORKER", "gw0").removeprefix("gw"))
MEDIA_PORTS = 20_000 + 100 * _WORKER, 20_099 + 100 * _WORKER
"""Below those that the system hands out. Two relays would share a port, and mix their calls."""


def program(name):
    return shutil.which(name, path=os.pathsep.join([*os.get_exec_path(), "/usr/sbin"]))


def free_port():
    """For UDP and for TCP."""
    udp, tcp = bind_two(("127.0.0.1", 0), listening)
    with udp, tcp:
        return udp.getsockname()[1]


class Kamailio:
    """A context manager. It may be stopped and started again, and then knows nobody."""

    def __init__(self, folder, *, max_expires_s=3600, relays_media=False):
        self.port = free_port()
        self.host = f"127.0.0.1:{self.port}"
        self._folder, self._max_expires_s, self._relays_media = Path(folder), max_expires_s, relays_media
        self._running = ExitStack()

    def __enter__(self):
        self.start()
        return self

    def __exit__(self, *error):
        self.stop()

    def events(self):
        """Such as "register bob tcp 300" and "relay INVITE udp"."""
        return re.findall("EVENT (.*)", (self._folder / "kamailio.log").read_text())

    def start(self):
        defines = {"PORT": self.port, "PASSWORD": f'"{PASSWORD}"', "MAX_EXPIRES": self._max_expires_s}
        with ExitStack() as running:
            if self._relays_media:
                control = free_port()
                options = {"config-file": "none", "table": -1, "interface": "127.0.0.1", "num-threads": 2}
                options |= {
                    "listen-ng": f"127.0.0.1:{control}",
                    "port-min": MEDIA_PORTS[0],
                    "port-max": MEDIA_PORTS[1],
                }
                arguments = [
                    "--foreground",
                    "--log-stderr",
                    *(f"--{key}={value}" for key, value in options.items()),
                ]
                running.enter_context(self._run("rtpengine", arguments, control, b"1 d7:command4:pinge"))
                defines["RTPENGINE"] = f'"udp:127.0.0.1:{control}"'
            settings = Path(__file__).with_suffix(".cfg").read_text().split("\n", 1)
            defined = "".join(f"#!define {name} {value}\n" for name, value in defines.items())
            (self._folder / "kamailio.cfg").write_text(f"{settings[0]}\n{defined}{settings[1]}")
            arguments = [
                "-f",
                "kamailio.cfg",
                "-DD",
                "-E",
                "-Y",
                self._folder,
                "-w",
                self._folder,
                "-m",
                "64",
            ]
            probe = (
                f"OPTIONS sip:{self.host} SIP/2.0\r\nVia: SIP/2.0/UDP 127.0.0.1;branch=z9hG4bK1;rport\r\n"
                "From: <sip:test@127.0.0.1>;tag=1\r\nTo: <sip:127.0.0.1>\r\nCall-ID: 1\r\nCSeq: 1 OPTIONS\r\n"
                "Max-Forwards: 9\r\nContent-Length: 0\r\n\r\n"
            )
            running.enter_context(self._run("kamailio", arguments, self.port, probe.encode()))
            self._running = running.pop_all()

    def stop(self):
        self._running.close()

    @contextmanager
    def _run(self, name, arguments, port, probe):
        log = self._folder / f"{name}.log"
        with log.open("ab") as output:
            process = subprocess.Popen(
                [program(name), *arguments],
                cwd=self._folder,
                stdout=output,
                stderr=output,
                start_new_session=True,
            )
        try:
            deadline_s = time.monotonic() + PATIENCE_S
            while not _answers(port, probe):
                assert process.poll() is None and time.monotonic() < deadline_s, log.read_text()
            yield
        finally:
            # Its children are in the process group that it leads.
            with suppress(ProcessLookupError):
                os.killpg(process.pid, signal.SIGKILL)
            process.wait()


def _answers(port, probe):
    with socket.socket(type=socket.SOCK_DGRAM) as asking, suppress(TimeoutError):
        asking.bind(("127.0.0.1", 0))
        asking.settimeout(0.1)
        asking.sendto(probe, ("127.0.0.1", port))
        return bool(asking.recv(2000))
    return False
