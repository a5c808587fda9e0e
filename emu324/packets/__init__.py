"""Scapy layers for H.223 and H.245, and captures as lists of them. docs/packets.md describes them."""

from emu324.extras import require_extra

require_extra("scapy", "emu324.packets")

from emu324.packets.adaptation import Al1, Al2, Al2Plain, Al3, Al3Long, Al3Plain, Fragment  # noqa: E402
from emu324.packets.control import H245, Ccsrl, Srp  # noqa: E402
from emu324.packets.multiplex import Mux0, Mux1, Mux2, Mux2Long, to_bearer  # noqa: E402
from emu324.packets.reading import read, read_pdus  # noqa: E402
from emu324.packets.writing import write  # noqa: E402

__all__ = [
    "H245",
    "Al1",
    "Al2",
    "Al2Plain",
    "Al3",
    "Al3Long",
    "Al3Plain",
    "Ccsrl",
    "Fragment",
    "Mux0",
    "Mux1",
    "Mux2",
    "Mux2Long",
    "Srp",
    "read",
    "read_pdus",
    "to_bearer",
    "write",
]
