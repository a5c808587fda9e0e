"""Octets as FFmpeg's decoders need them."""

from typing import Any

from codec.media.pyav import av


def padded_packet(data: bytes) -> "av.Packet[Any]":
    """Decoders read past a packet's end, and `av.Packet(data)` would leave chance memory there."""
    packet: av.Packet[Any] = av.Packet(len(data))
    packet.update(data)
    return packet
