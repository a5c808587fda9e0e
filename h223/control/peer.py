"""What a peer's capability sets let us send."""

from dataclasses import dataclass, field
from typing import Any

from h223.channels import MAX_SDU_OCTETS
from h223.control.capabilities import read_codec, read_limit
from h223.formats import VideoLimit
from h223.sdu import AL1, AL2_SEQUENCED, AL3_SEQUENCED, Layer

MAX_TABLE_ENTRIES = 1024
"""Four full capability sets. Later ones push the oldest out."""
_RECEIVING = ("receiveVideo", "receiveAudio", "receiveAndTransmitVideo", "receiveAndTransmitAudio")
_TRANSMITTING = ("transmitVideo", "receiveAndTransmitVideo")


@dataclass(frozen=True, slots=True)
class PeerCapabilities:
    multiplex: dict[str, Any] = field(default_factory=dict)
    table: dict[int, tuple[str | None, Any]] = field(default_factory=dict)
    descriptors: dict[int, list[list[int]]] = field(default_factory=dict)

    @classmethod
    def read(cls, body: dict[str, Any]) -> "PeerCapabilities":
        """From a terminalCapabilitySet."""
        return cls().updated(body)

    def updated(self, body: dict[str, Any]) -> "PeerCapabilities":
        """A later set changes only the entries that it names, and an empty one withdraws them all."""
        if body.keys().isdisjoint(("multiplex", "table", "descriptors")):
            return PeerCapabilities(self.multiplex)
        form, multiplex = body.get("multiplex", (None, None))
        table = self.table | {entry["number"]: entry.get("capability") for entry in body.get("table", ())}
        descriptors = self.descriptors | {
            descriptor["number"]: descriptor.get("simultaneous", [])
            for descriptor in body.get("descriptors", ())
        }
        return PeerCapabilities(
            multiplex if form == "h223" else self.multiplex,
            dict([(number, entry) for number, entry in table.items() if entry][-MAX_TABLE_ENTRIES:]),
            descriptors,
        )

    @property
    def codecs(self) -> tuple[str, ...]:
        """Those that it can receive."""
        return tuple(dict.fromkeys(read_codec(capability)[0] for capability in self._receivable()))

    def video_limits(self, codec: str) -> list[VideoLimit]:
        """Empty if it cannot receive the codec."""
        return [read_limit(each) for each in self._receivable() if read_codec(each)[0] == codec]

    def capabilities(self, codec: str) -> list[Any]:
        """Its entries for receiving the codec, as h245.asn shapes them."""
        return [each[1] for each in self._receivable() if read_codec(each)[0] == codec]

    @property
    def offers_nsrp(self) -> bool:
        return bool(self.multiplex.get("nsrp"))

    @property
    def tracks_errors(self) -> bool:
        """Whether its encoder takes videoBadMBs. Only H.263 has a flag for that, so it speaks for all."""
        return any(
            role in _TRANSMITTING
            and value[0] == "h263"
            and value[1].get("h263Options", {}).get("videoBadMBsCap")
            for role, value in self.table.values()
        )

    def video_layer(self, wanted: Layer) -> Layer:
        """Every 3G-324M terminal should have AL2, so that is the answer when it names none."""
        offered = self.multiplex.get("video", {})
        layers = (wanted, AL2_SEQUENCED, AL3_SEQUENCED, AL1)
        return next((layer for layer in layers if offered.get(f"al{layer.number}")), AL2_SEQUENCED)

    def max_sdu(self, layer: Layer) -> int:
        return self.multiplex.get(f"maxAl{layer.number}Sdu") or MAX_SDU_OCTETS

    def _receivable(self) -> list[tuple[str | None, Any]]:
        """Only entries that a descriptor names may be used, but a peer with no descriptors means them all."""
        named = {number for sets in self.descriptors.values() for choices in sets for number in choices}
        return [
            value
            for number, (role, value) in self.table.items()
            if role in _RECEIVING and (number in named or not self.descriptors)
        ]
