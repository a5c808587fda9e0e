"""Makes a scenario's `[[requests]]` of the peer, as each falls due."""

from h223.endpoint import Endpoint
from scenarios import Scenario
from scenarios.control import Request

_OF_THE_PEERS_VIDEO = ("fast-update", "flow-control", "close", "reopen")


class RequestScript:
    def __init__(self, scenario: Scenario, side: str) -> None:
        own = (each for each in scenario.requests if each.side in (side, "both"))
        self.waiting = sorted(own, key=lambda each: each.at_s)

    def ask(self, endpoint: Endpoint, media_s: float, now_s: float) -> None:
        """One that is about the peer's video waits until there is such a channel."""
        for request in [each for each in self.waiting if each.at_s <= media_s]:
            if endpoint.peer_video or request.ask not in _OF_THE_PEERS_VIDEO:
                self.waiting.remove(request)
                _make(request, endpoint, now_s)

    def notes(self) -> list[str]:
        return [f"the {each.ask} request for {each.at_s:g} s was never made" for each in self.waiting]


def _make(request: Request, endpoint: Endpoint, now_s: float) -> None:
    match request.ask:
        case "fast-update":
            endpoint.request_fast_update(now_s)
        case "flow-control":
            endpoint.restrict_video(request.bitrate, now_s)
        case "close" | "reopen":
            endpoint.request_video_close(now_s, reopen=request.ask == "reopen")
        case "reopen-ours":
            endpoint.reopen_video(now_s)
        case "round-trip":
            endpoint.measure_round_trip(now_s)
