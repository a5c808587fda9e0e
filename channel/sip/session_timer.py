"""Agrees how often a call is refreshed, and by whom (RFC 4028)."""

from sipmessage import Request, Response

from channel.sip.messages import Header, number, parameter, tokens

LEAST_INTERVAL_S = 90
"""The standard's."""
_FLOOR_S = 2
"""A proxy may break that rule where we cannot refuse. It must not make us refresh without pause."""


class SessionTimer:
    def __init__(self, wanted_s: int | None) -> None:
        """Without `wanted_s`, there is a timer only if the peer or a proxy asks for one."""
        self.interval_s: int | None = None
        self.we_refresh = False
        self._wanted_s = wanted_s
        self._least_s = 0

    def request_headers(self) -> list[Header]:
        headers = [("Min-SE", str(self._least_s))] * bool(self._least_s)
        if seconds := self.interval_s or self._wanted_s or self._least_s:
            refresher = f";refresher={'uac' if self.we_refresh else 'uas'}" * bool(self.interval_s)
            headers.append(("Session-Expires", f"{max(seconds, self._least_s)}{refresher}"))
        return headers

    def can_lengthen(self, refusal: Response) -> bool:
        """After a 422: whether it names a least interval that we have not tried."""
        before_s = self._least_s
        self._least_s = max(before_s, number(refusal.headers.get("Min-SE")) or 0)
        return self._least_s > before_s

    def take_acceptance(self, response: Response) -> None:
        """Where the peer has no timers and our user wants one, we refresh for our own sake."""
        header = response.headers.get("Session-Expires") or ""
        self._agree(number(header), parameter(header, "refresher").lower() != "uas")

    def grant(self, request: Request) -> list[Header]:
        """The headers of our 200."""
        header = request.headers.get("Session-Expires") or ""
        asked_s, has_timers = number(header), _has_timers(request)
        self._least_s = max(self._least_s, number(request.headers.get("Min-SE")) or 0)
        if asked_s and self._wanted_s:
            asked_s = min(asked_s, max(self._wanted_s, self._least_s))
        self._agree(asked_s, not has_timers or parameter(header, "refresher").lower() == "uas")
        if self.interval_s is None:
            return []
        granted = f"{self.interval_s};refresher={'uas' if self.we_refresh else 'uac'}"
        return [("Session-Expires", granted), *[("Require", "timer")] * has_timers]

    def _agree(self, interval_s: int | None, we_refresh: bool) -> None:
        own_s = self._wanted_s and max(self._wanted_s, self._least_s)
        self.interval_s = max(interval_s, _FLOOR_S) if interval_s else own_s
        self.we_refresh = we_refresh


def is_too_brief(request: Request) -> bool:
    """Only a caller that has timers would understand the 422."""
    asked_s = number(request.headers.get("Session-Expires"))
    return asked_s is not None and asked_s < LEAST_INTERVAL_S and _has_timers(request)


def _has_timers(request: Request) -> bool:
    return "timer" in tokens(request, "Supported") + tokens(request, "Require")
