"""Shows a plugin what is about to be sent as a packet, and takes back what it returns."""

from dataclasses import replace

from scapy.packet import Packet

from emu324.packets.adaptation import Checked, adapted
from emu324.packets.base import WirePacket
from emu324.packets.control import H245, frame
from h223.channels import MAX_SDU_OCTETS
from h223.control.srp import MAX_MESSAGE_OCTETS
from h223.departures import Departure
from h223.headers import MAX_PAYLOAD_OCTETS
from receiver.custom.blame import in_words, place_of_error
from receiver.errors import StageError
from scenarios.tampers import Tamper

MAX_RETURNED = 1000
_LONGEST = {"h245": MAX_MESSAGE_OCTETS, "speech": MAX_PAYLOAD_OCTETS}


def tamper_with(departure: Departure, tamper: Tamper, stream: str, now_s: float) -> list[Departure]:
    packet = _dissected(departure).placed(now_s, stream, departure.channel)
    crc = packet.crc if isinstance(packet, Checked) and packet.crc_ok else None
    try:
        returned = tamper.function(packet)
        results = [] if returned is None else returned if isinstance(returned, list | tuple) else [returned]
        if len(results) > MAX_RETURNED:
            raise ValueError(f"it returned {len(results)} packets, and the limit is {MAX_RETURNED}")
        return [replace(departure, octets=_octets(each, crc, departure)) for each in results]
    except (Exception, SystemExit) as error:
        place = place_of_error(error, tamper.place.file) or tamper.place
        raise StageError(
            f"{place}: the plugin {tamper.name} failed on {stream} at {now_s:.2f} s: {in_words(error)}"
        ) from error


def _dissected(departure: Departure) -> WirePacket:
    if departure.kind == "h245":
        return H245(departure.octets)
    return (
        frame(departure.octets)
        if departure.kind == "srp"
        else adapted(departure.channel.layer, departure.octets)
    )


def _octets(result: object, given_crc: int | None, departure: Departure) -> bytes:
    """A CRC that the plugin left alone follows its changes."""
    if not isinstance(result, Packet | bytes | bytearray):
        raise TypeError(f"it returned {type(result).__name__}, not a packet, bytes, a list of those or None")
    if isinstance(result, Checked) and result.crc == given_crc:
        result.crc = None
    octets, longest = bytes(result), _LONGEST.get(departure.kind, MAX_SDU_OCTETS)
    if not 0 < len(octets) <= longest:
        raise ValueError(f"it returned {len(octets)} octets, and 1 to {longest} can be sent here")
    return octets
