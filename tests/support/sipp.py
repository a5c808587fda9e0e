"""Writes scenarios for SIPp, and runs it on loopback."""

import asyncio
import subprocess

from support.calls import PATIENCE_S

SDP = """Content-Type: application/sdp
Content-Length: [len]

v=0
o=- 1 {version} IN IP4 127.0.0.1
s=-
c=IN IP4 127.0.0.1
t=0 0
m=audio {port} RTP/AVP 99
a=rtpmap:99 {encoding}/8000"""


def send(first_line, *headers, attributes=""):
    return f"<send {attributes}><![CDATA[\n{first_line}\n" + "\n".join(headers) + "\n\n]]></send>"


def answer(status, *headers, tag=";tag=sipp"):
    echoed = ("[last_Via:]", "[last_From:]", f"[last_To:]{tag}", "[last_Call-ID:]", "[last_CSeq:]")
    return send(f"SIP/2.0 {status}", *echoed, *headers or ["Content-Length: 0"])


def ask(method, sequence, *headers, branch=None, to="<sip:b@127.0.0.1>"):
    return send(
        f"{method} sip:b@[remote_ip]:[remote_port] SIP/2.0",
        f"Via: SIP/2.0/[transport] [local_ip]:[local_port];branch=z9hG4bK[call_number]-{branch or sequence}",
        "From: <sip:sipp@127.0.0.1>;tag=sipp",
        f"To: {to}",
        "Call-ID: [call_id]",
        f"CSeq: {sequence} {method}",
        "Contact: <sip:sipp@[local_ip]:[local_port];transport=[transport]>",
        *headers or ["Content-Length: 0"],
    )


def expect(*kinds):
    return "".join(f'<recv {"response" if isinstance(kind, int) else "request"}="{kind}"/>' for kind in kinds)


async def run_sipp(sipp, folder, steps, *arguments):
    (folder / "sipp.xml").write_text(
        f'<?xml version="1.0"?>\n<scenario name="test">{"".join(steps)}</scenario>'
    )
    usual = ["-sf", "sipp.xml", "-m", 1, "-nostdin", "-timeout", PATIENCE_S, "-timeout_error"]
    places = ["-i", "127.0.0.1", "-mi", "127.0.0.1", "-ci", "127.0.0.1", "-bind_local"]
    process = await asyncio.create_subprocess_exec(
        sipp,
        *map(str, [*usual, *places, *arguments]),
        cwd=folder,
        stdout=subprocess.DEVNULL,
        stderr=subprocess.PIPE,
    )
    try:
        errors = (await process.communicate())[1]
    finally:
        if process.returncode is None:
            process.kill()
    assert process.returncode == 0, errors.decode()
