"""Digest authentication (RFC 3261 and RFC 8760), as the caller and as the callee."""

import hashlib
import hmac
import re
import secrets
from collections import Counter, deque
from dataclasses import dataclass, field
from urllib.request import parse_http_list

from sipmessage import Request, Response

from channel.sip.messages import Header

PASSWORD_VARIABLE, USER_VARIABLE = "EMU324_SIP_PASSWORD", "EMU324_SIP_USER"
DEFAULT_USER = "emu324"
REALM = "emu324"
MAX_NONCES = 1024
"""Challenges of ours that may await their answers at once."""
_HASHES = {"MD5": "md5", "SHA-256": "sha256", "SHA-512-256": "sha512_256"}
_ANSWERS = {"WWW-Authenticate": "Authorization", "Proxy-Authenticate": "Proxy-Authorization"}
_UNQUOTED = ("algorithm", "qop", "nc")
_AUTHORIZATION = re.compile(rb"(?im)^(?:Proxy-)?Authorization[ \t]*:(?:.|\n[ \t])*+")
_PROOF = re.compile(rb'(?i)(\bresponse\s*=\s*"?)(\w+)')


@dataclass(frozen=True, slots=True)
class Credentials:
    password: str = field(repr=False)
    user: str | None = None
    """Without one we call as `DEFAULT_USER`, and take calls from any user who has the password."""


def read_fields(header: str) -> dict[str, str]:
    """Empty unless the scheme is Digest."""
    scheme, _, rest = header.replace("\t", " ").partition(" ")
    pairs = (item.partition("=") for item in parse_http_list(rest)) if scheme.lower() == "digest" else ()
    return {name.strip().lower(): value.strip().strip('"') for name, _, value in pairs}


def proof(fields: dict[str, str], password: str, method: str, body: bytes) -> str | None:
    """The `response` that goes with an Authorization's other fields; None if its algorithm is unknown."""
    algorithm = fields.get("algorithm", "MD5").upper()
    name = _HASHES.get(algorithm.removesuffix("-SESS"))
    if name is None:
        return None

    def digest(*parts: str) -> str:
        return hashlib.new(name, ":".join(parts).encode(errors="surrogateescape")).hexdigest()

    user, realm, nonce, uri, qop, count, cnonce = (
        fields.get(key, "") for key in ("username", "realm", "nonce", "uri", "qop", "nc", "cnonce")
    )
    secret = digest(user, realm, password)
    if algorithm.endswith("-SESS"):
        secret = digest(secret, nonce, cnonce)
    target = digest(method, uri, *[hashlib.new(name, body).hexdigest()] * (qop == "auth-int"))
    return digest(secret, nonce, *([count, cnonce, qop] if qop else []), target)


def without_proofs(datagram: bytes) -> bytes:
    """For a capture: a response would let its reader try passwords at leisure."""
    return _AUTHORIZATION.sub(
        lambda header: _PROOF.sub(lambda found: found[1] + b"0" * len(found[2]), header[0]), datagram
    )


class Prover:
    """Answers the challenges that one of our requests meets, one for each realm."""

    def __init__(self, credentials: Credentials) -> None:
        self._credentials = credentials
        self._challenges: dict[tuple[str, str], dict[str, str]] = {}
        self._counts = Counter[str]()

    def take_challenge(self, response: Response) -> bool:
        """False if it cannot be met, or if it follows our answer to it and so means a wrong password."""
        is_new = False
        for name, answer_name in _ANSWERS.items():
            offered = (read_fields(header) for header in response.headers.getlist(name))
            usable = (each for each in offered if "nonce" in each and proof(each, "", "", b"") is not None)
            # Of a realm's challenges, the first is the one that it prefers.
            by_realm = {(answer_name, each.get("realm", "")): each for each in reversed(list(usable))}
            for key, challenge in by_realm.items():
                is_new |= key not in self._challenges or challenge.get("stale", "").lower() == "true"
                self._challenges[key] = challenge
        return is_new

    def headers(self, method: str, uri: str, body: bytes) -> list[Header]:
        self._counts.update({each["nonce"] for each in self._challenges.values()})
        return [(name, self._answer(each, method, uri, body)) for (name, _), each in self._challenges.items()]

    def _answer(self, challenge: dict[str, str], method: str, uri: str, body: bytes) -> str:
        fields = {"username": self._credentials.user or DEFAULT_USER, "uri": uri}
        fields |= {
            key: challenge[key] for key in ("realm", "nonce", "opaque", "algorithm") if key in challenge
        }
        offered = [each.strip() for each in challenge.get("qop", "").split(",")]
        if qop := next((each for each in ("auth", "auth-int") if each in offered), None):
            count = self._counts[challenge["nonce"]]
            fields |= {"qop": qop, "nc": f"{count:08x}", "cnonce": secrets.token_hex(8)}
        fields["response"] = proof(fields, self._credentials.password, method, body) or ""
        escaped = {key: re.sub(r'(["\\])', r"\\\1", value) for key, value in fields.items()}
        return "Digest " + ", ".join(
            f"{key}={value}" if key in _UNQUOTED else f'{key}="{value}"' for key, value in escaped.items()
        )


class Verifier:
    """Challenges those who call us. A nonce serves once, so an overheard INVITE cannot be sent again."""

    def __init__(self, credentials: Credentials) -> None:
        self._credentials = credentials
        self._nonces: deque[str] = deque(maxlen=MAX_NONCES)

    def challenge(self, request: Request) -> Header:
        """A caller that used an old nonce is told so, or it would take its password to be wrong."""
        self._nonces.append(secrets.token_hex(16))
        given = map(read_fields, request.headers.getlist("Authorization"))
        stale = ", stale=true" * any(fields.get("realm") == REALM for fields in given)
        # MD5, because it is the one that every gateway has.
        return (
            "WWW-Authenticate",
            f'Digest realm="{REALM}", nonce="{self._nonces[-1]}", algorithm=MD5, qop="auth"{stale}',
        )

    def accepts(self, request: Request) -> bool | None:
        """None if the request answers no challenge of ours."""
        for fields in map(read_fields, request.headers.getlist("Authorization")):
            if fields.get("nonce") in self._nonces:
                self._nonces.remove(fields["nonce"])
                expected = proof(fields, self._credentials.password, request.method, request.body)
                return (
                    expected is not None
                    and self._credentials.user in (None, fields.get("username"))
                    and hmac.compare_digest(expected.encode(), fields.get("response", "").lower().encode())
                )
        return None
