"""SIP's parsers, one at a time."""

from sipmessage import Request

from channel.errors import ChannelError
from channel.sip import messages, sdp
from channel.sip.address import parse_sip_address
from channel.sip.digest import Credentials, Prover, Verifier, without_proofs
from channel.sip.framing import MessageSplitter
from fuzz.records import SEPARATOR

PEER = ("192.0.2.2", 5060)
CLOCK_HZ = 8000


def framing(data: bytes) -> None:
    """Where a stream is cut must change nothing."""
    pieces, whole, cut = data.split(SEPARATOR), MessageSplitter(), MessageSplitter()
    assert whole.feed(b"".join(pieces)) == [message for piece in pieces for message in cut.feed(piece)]
    assert (whole.pings, whole.is_broken) == (cut.pings, cut.is_broken)


def message(data: bytes) -> None:
    assert len(without_proofs(data)) == len(data)
    read, fault = messages.read(data)
    if read is None:
        return
    if isinstance(read, Request):
        answer = messages.response_to(read, PEER, fault or 200, "own")
        # An answer repeats the request's headers, so it is sound if they are.
        assert fault or messages.parse(bytes(answer))
    if fault:
        return
    messages.sdp_of(read)
    messages.uris(read, "Contact")
    assert messages.hops(read) and messages.sent_by(read)[1]
    if isinstance(read, Request):
        verifier = Verifier(Credentials("secret"))
        assert not verifier.accepts(read)
        verifier.challenge(read)
        messages.wants_rport(read)
    elif (prover := Prover(Credentials("secret"))).take_challenge(read):
        assert not any({"\r", "\n"} & set(value) for _, value in prover.headers("INVITE", "sip:a", b""))
    else:
        assert messages.status(read).isprintable()


def description(data: bytes) -> None:
    streams = sdp.read_streams(data)
    if (chosen := sdp.find_clearmode(streams, CLOCK_HZ, PEER)) is None:
        assert sdp.shortcoming(streams, CLOCK_HZ).isprintable()
        return
    answer = sdp.read_streams(sdp.Describer(1, 6000, 97, CLOCK_HZ).answer("192.0.2.1", streams, chosen))
    ours = sdp.find_clearmode(answer, CLOCK_HZ, PEER)
    assert len(answer) == len(streams)
    assert ours and (ours.index, ours.payload_type) == (chosen.index, chosen.payload_type)


def address(data: bytes) -> None:
    try:
        read = parse_sip_address(data.decode(errors="replace"))
    except ChannelError as error:
        assert "\n" not in str(error)
        return
    assert 0 <= read.place[1] < 65_536 and str(read).isprintable()
