"""Speech frames in SDUs, and what they sound like."""

from h223.crc import syndrome
from h223.retransmission import information_pdu
from h223.sdu import SduReceived
from receiver.speech.mending import Mender
from receiver.speech.sound import SoundMaker

SPEECH = bytes.fromhex("07a16a9b22e3585810787eb5044222120000371bd481880100903ee229e72e")
SID = bytes.fromhex("78224c38cd57")


def audio_sdu(layer, number, payload, flipped_bits=()):
    pdu = bytearray(information_pdu(layer, number % layer.sequence_modulus, payload))
    for bit in flipped_bits:
        pdu[bit // 8] ^= 1 << bit % 8
    pdu = bytes(pdu)
    sequence = None
    if layer.header_octets:
        sequence = pdu[0] if layer.number == 2 else number % layer.sequence_modulus
    payload = pdu[layer.header_octets : len(pdu) - layer.crc_octets]
    return SduReceived(1, layer, pdu, payload, sequence, bool(payload) and not syndrome(layer, pdu))


def heard(codec, slots):
    return SoundMaker(codec).add(Mender(codec).add(slots, last=True), last=True)
