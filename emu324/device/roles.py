"""What our terminal does in a call with other equipment, beyond what its scenario says, and where."""

import math
import secrets
import shlex
from collections.abc import Callable
from contextlib import ExitStack, closing
from dataclasses import dataclass, replace
from pathlib import Path
from typing import TYPE_CHECKING, Any

from emu324.call.cache import MediaCache
from emu324.call.echo import EchoSender
from emu324.call.options import RunOptions
from emu324.call.sender import Sender
from emu324.call.terminal import Terminal
from emu324.device.light import CountingReceiver
from emu324.errors import InputError
from emu324.metrics.stream import StreamMeter
from receiver.direction import Receiver
from scenarios import Scenario, to_arguments

if TYPE_CHECKING:
    from emu324.call.recording import Recording

SAME_SOURCE = "same"


@dataclass(frozen=True, slots=True)
class Role:
    impair: bool = False
    """Apply the scenario's channel to both directions."""
    peer_source: str | None = None
    """The file that the peer's pictures and sound should be, or `same` for our own source."""
    echo: bool = False
    light: bool = False
    """Send media that were encoded beforehand, and decode nothing."""
    like: str | None = None
    """A capture, one of whose ends to behave as."""
    like_stream: int | None = None
    is_far_end: bool = False
    """The caller is ours too: it applies the channel, and it hangs up."""

    def __post_init__(self) -> None:
        if self.light and (self.echo or self.peer_source):
            option = "--echo" if self.echo else "--peer-source"
            raise InputError(f"--light decodes nothing, so it cannot go with {option}")
        if self.like is None and self.like_stream is not None:
            raise InputError("--stream chooses an end of a capture, so it needs --like")
        if self.like is not None and (self.echo or self.peer_source == SAME_SOURCE):
            option = "--echo" if self.echo else "--peer-source same"
            raise InputError(f"--like sends the capture's own media, so it cannot go with {option}")
        if self.like == "-":
            raise InputError("--like needs a file, as each process reads the capture for itself")

    def far_end(self) -> "Role":
        """Beyond the device an ordinary terminal answers, and a recording that reaches it has no source."""
        source = self.peer_source if self.like is None else None
        return replace(self, impair=False, is_far_end=True, peer_source=source, like=None, like_stream=None)

    def recording(self, scenario: Scenario) -> "Recording | None":
        if self.like is None:
            return None
        from emu324.call.recording import read_recording

        return read_recording(self.like, self.like_stream, scenario.bearer.bitrate)

    def timed(self, scenario: Scenario) -> Scenario:
        """For a call that was given no duration: a recording is played to its end."""
        recording = self.recording(scenario)
        if recording is None or scenario.call.duration_s != Scenario().call.duration_s:
            return scenario
        return scenario.with_keys({"call.duration_s": max(1, math.ceil(10 * recording.duration_s) / 10)})

    def files(self) -> dict[str, Path]:
        """Those that it reads, by field."""
        names = {
            "peer_source": None if self.peer_source == SAME_SOURCE else self.peer_source,
            "like": self.like,
        }
        return {field: Path(name) for field, name in names.items() if name is not None}

    def words(self) -> list[str]:
        """As on the command line."""
        flags = {"--impair": self.impair, "--echo": self.echo, "--light": self.light}
        return [flag for flag, is_set in flags.items() if is_set] + _given(
            {"--peer-source": self.peer_source, "--like": self.like, "--stream": self.like_stream}
        )


@dataclass(frozen=True, slots=True)
class Addresses:
    """As the user wrote them."""

    connect: str | None = None
    listen: str | None = None
    register: str | None = None

    def words(self) -> list[str]:
        return _given({"--connect": self.connect, "--listen": self.listen, "--register": self.register})


def terminal_command(scenario: Scenario, role: Role, addresses: Addresses) -> str:
    return shlex.join(["emu324", "terminal", *to_arguments(scenario), *role.words(), *addresses.words()])


def open_terminal(
    scenario: Scenario,
    role: Role,
    options: RunOptions,
    resources: ExitStack,
    *,
    answers: bool,
    source_started_s: Callable[[], float | None],
) -> Terminal:
    """The end that answers is B, and so receives the stream `a-to-b`. Its files close with `resources`.

    `source_started_s` gives when what it receives began to be sent, if we sent that ourselves.
    """
    name = "a-to-b" if answers else "b-to-a"
    cache = options.cache or resources.enter_context(closing(MediaCache()))
    settings = scenario.receiver.settings
    receiver = (
        CountingReceiver(settings) if role.light else Receiver(settings, mends_speech=scenario.audio.mending)
    )
    sender, recording = None, role.recording(scenario)
    if not role.echo and recording is None:
        sender = resources.enter_context(closing(Sender(scenario, cache, outside=True, canned=role.light)))
    watching: dict[str, Any] = {
        "keep": options.kept(name),
        "baseline": options.baseline,
        "detailed": options.folder is not None or role.peer_source is not None,
        "excerpt": options.folder is not None,
        "listener": options.listener,
        "sound": options.sound,
    }
    if role.peer_source is None:
        meter = StreamMeter(name, receiver, **watching)
    else:
        from emu324.call.peer_source import open_peer_source
        from emu324.metrics.device.meter import DeviceMeter

        meter = DeviceMeter(
            name, receiver, open_peer_source(scenario, role.peer_source), source_started_s, **watching
        )
    resources.enter_context(meter)
    seed, tie_break = 2 * scenario.seed + answers, secrets.randbits(32)
    if recording is not None:
        from emu324.call.imitation import ImitatingTerminal

        return ImitatingTerminal(scenario, seed, recording, meter, tie_break=tie_break)
    sender = sender or resources.enter_context(closing(EchoSender(scenario, cache, receiver)))
    return Terminal(scenario, seed, sender, meter, tie_break=tie_break)


def _given(options: dict[str, object]) -> list[str]:
    return [word for option, value in options.items() if value is not None for word in (option, str(value))]
