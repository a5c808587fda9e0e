"""Keeps our address at a registrar (RFC 3261 section 10)."""

from dataclasses import replace

from sipmessage import Response

from channel.sip.messages import number, parameter, uri_in, values
from channel.sip.places import DEFAULT_PORT, Hop, read_uri
from channel.sip.stack import Destination, Query, Stack
from channel.sip.timers import Timer

DEFAULT_EXPIRES_S = 300
"""Short enough that a terminal which was killed is soon forgotten."""
FIRST_RETRY_S, LONGEST_RETRY_S = 1.0, 30.0
MAX_LENGTHENINGS = 4


class Registration:
    """It refreshes at half of the time granted, and after any failure tries again."""

    def __init__(self, stack: Stack, record: Destination, expires_s: int = DEFAULT_EXPIRES_S) -> None:
        """`record` has the address of record."""
        self.record = record.uri
        self.is_registered = False
        self.granted_s = 0
        self.failure: str | None = None
        self._stack, self._expires_s = stack, expires_s
        registrar = replace(record, uri=replace(record.uri, user=None))
        self._dialog = stack.attempt(registrar, f"<{record.uri}>", f"<{record.uri}>")
        self._contact = stack.contact(record.first_hop, record.uri.user or "")
        self._next, self._retry_s = Timer(), FIRST_RETRY_S
        self._lengthenings = 0
        self._has_registered = self._is_leaving = False
        self._send()

    @property
    def idle(self) -> bool:
        """Whether there is nothing worth waiting for."""
        return not (self._query.is_open and self._has_registered)

    def end(self) -> None:
        """A REGISTER that is under way is answered first, so that the two cannot change places."""
        self._next.cancel()
        self._is_leaving, self._expires_s = True, 0
        if not self._query.is_open and self._has_registered:
            self._send()

    def lose(self, hop: Hop) -> None:
        """The registrar has closed our connection. If it restarted, it may have forgotten us."""
        if (
            hop == self._dialog.peer
            and self.is_registered
            and not self._query.is_open
            and not self._is_leaving
        ):
            self._send_in(FIRST_RETRY_S)

    def _send_in(self, delay_s: float) -> None:
        self._next.cancel()
        self._next = self._stack.timers.after(delay_s, self._send)

    def _send(self) -> None:
        self._asked_s = self._expires_s
        headers = [("Contact", self._contact), ("Expires", str(self._asked_s))]
        self._query = Query(
            self._stack, self._dialog, "REGISTER", headers, on_response=self._take, on_failure=self._fail
        )

    def _take(self, response: Response) -> None:
        if response.code < 200:
            return
        least_s = number(response.headers.get("Min-Expires")) or 0
        if self._is_leaving:
            self._leave(response)
        elif response.code == 423 and least_s > self._expires_s and self._lengthenings < MAX_LENGTHENINGS:
            self._lengthenings += 1
            self._expires_s = least_s
            self._send()
        elif response.code >= 300:
            wait_s = number(response.headers.get("Retry-After")) or 0
            self._fail(f"the registrar answered {self._stack.refusal(response)}", wait_s=wait_s)
        elif granted_s := self._granted_s(response):
            if self._has_registered and not self.is_registered:
                self._stack.around.tell(f"Registered as {self.record} again")
            self.is_registered = self._has_registered = True
            self.failure, self._retry_s, self._lengthenings = None, FIRST_RETRY_S, 0
            self.granted_s = granted_s
            self._send_in(granted_s / 2)
        else:
            self._fail("the registrar granted no time")

    def _leave(self, response: Response) -> None:
        self._has_registered |= response.code < 300
        if self._asked_s and self._has_registered:
            self._send()
        elif not self._asked_s and response.code >= 300:
            self._stack.around.tell(f"Cannot unregister {self.record}: {self._stack.refusal(response)}")
        self.is_registered = False

    def _granted_s(self, response: Response) -> int:
        """The answer lists all of the user's contacts, each with its own time."""
        ours = [each for each in values(response, "Contact") if _binding(each) == _binding(self._contact)]
        stated = [*(parameter(each, "expires") for each in ours), response.headers.get("Expires")]
        return next((seconds for seconds in map(number, stated) if seconds is not None), self._asked_s)

    def _fail(self, words: str, is_silence: bool = False, *, wait_s: int = 0) -> None:
        failure = f"cannot register as {self.record}: {words}"
        if self._is_leaving:
            return
        if self._has_registered and failure != self.failure:
            self._stack.around.tell(f"C{failure[1:]}; trying again")
        self.is_registered, self.failure = False, failure
        self._send_in(max(self._retry_s, wait_s))
        self._retry_s = min(2 * self._retry_s, LONGEST_RETRY_S)


def _binding(contact: str) -> tuple[str | None, str, int, bool] | None:
    uri = read_uri(uri_in(contact))
    if uri is None:
        return None
    return (uri.user, uri.host.lower(), uri.port or DEFAULT_PORT, uri.option("transport") == "tcp")
