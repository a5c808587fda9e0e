"""A streaming transport emulator for 3G-324M video calls. docs/api.md describes what is exported here."""

from importlib import import_module
from typing import TYPE_CHECKING

from emu324.clash import refuse_name_clashes

if TYPE_CHECKING:
    from codec.decoder import Mode
    from emu324.api.batches import compare, run_soak
    from emu324.api.calls import run_call
    from emu324.api.live_call import LiveCall
    from emu324.api.replays import run_replay
    from emu324.call.cache import MediaCache
    from emu324.controls import Controls
    from emu324.events import Ended, Event, FrameShown, Progressed, SoundPlayed
    from emu324.plugins.registering import concealment, detection, stop_tampering, tamper
    from emu324.stored.finding import Finding
    from emu324.stored.history import MessageArrived
    from emu324.stored.summary import Summary
    from receiver.custom.picture import DamagedPicture, Planes
    from receiver.errors import StageError
    from receiver.pictures import Verdict
    from scenarios import Scenario, ScenarioError, load_scenario

__all__ = [
    "Controls",
    "DamagedPicture",
    "Ended",
    "Event",
    "Finding",
    "FrameShown",
    "LiveCall",
    "MediaCache",
    "MessageArrived",
    "Mode",
    "Planes",
    "Progressed",
    "Scenario",
    "ScenarioError",
    "SoundPlayed",
    "StageError",
    "Summary",
    "Verdict",
    "compare",
    "concealment",
    "detection",
    "load_scenario",
    "run_call",
    "run_replay",
    "run_soak",
    "stop_tampering",
    "tamper",
]

_HOMES = (
    "scenarios",
    "receiver.custom.stage",
    "emu324.plugins.registering",
    "emu324.events",
    "emu324.stored.summary",
    "emu324.api.calls",
    "emu324.api.replays",
    "emu324.api.batches",
    "emu324.api.live_call",
)

refuse_name_clashes()

if not TYPE_CHECKING:

    def __getattr__(name: str) -> object:
        """Imports on first use, so that the command line starts without numpy, pydantic and PyAV."""
        if name not in __all__:
            raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
        found = next(getattr(home, name) for home in map(import_module, _HOMES) if hasattr(home, name))
        is_first_use = globals().keys().isdisjoint(__all__)
        globals()[name] = found
        if is_first_use:
            import_module("emu324.plugins.loading").load_installed()
        return found
