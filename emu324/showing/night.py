"""The words for a soak against a device, on a terminal and on a page alike."""

from emu324.showing.figures import UNKNOWN

TIMES = {
    "answer_s": ("INVITE to 200, s", ".3f"),
    "setup_s": ("H.324 set-up, s", ".2f"),
    "first_picture_s": ("First picture, s", ".2f"),
    "max_lag_ms": ("Our own lag, ms", ".0f"),
}
_CAUSES = {
    "refused": "The device, or a proxy before it, refused the call with this SIP status.",
    "no-answer": "Nothing answered the INVITE.",
    "not-picked-up": "The call rang, and was not picked up.",
    "no-clearmode": "The call was answered without a CLEARMODE bearer.",
    "no-ack": "Our answer was never acknowledged.",
    "session-expired": "The SIP session was not refreshed in time.",
    "dialog-lost": "The device no longer knew the call.",
    "ended-by-proxy": "A proxy ended the call.",
    "transport": "The connection could not be made, or it broke.",
    "silent-bearer": "The call was connected, and not one octet came on its bearer.",
    "setup-failed": "The bearer came up, and H.324 set-up did not finish.",
    "hung-up-in-setup": "The device left during H.324 set-up.",
    "vanished": "The device's H.223 stopped in mid-call, and it did not hang up.",
    "hung-up-early": "The device hung up before the call's duration was over.",
    "no-picture": "The call was set up, and no picture came.",
    "other-pictures": "The pictures that came were not those of --peer-source.",
    "not-delivered": "The device answered, and did not pass the call on to --listen.",
    "own-lag": "We were too far behind real time to judge the device. Resuming makes these calls again.",
    "own-fault": "The fault was on our side, and says nothing of the device.",
}


def explanation(cause: str) -> str:
    if cause.startswith("expect."):
        return "The call worked, and missed this limit of the scenario's."
    return _CAUSES.get(cause.partition(" ")[0], "")


def share(part: int, whole: int) -> str:
    """Never 0% or 100% unless it is so."""
    if not whole:
        return UNKNOWN
    percent = 100 * part / whole
    return f"{percent:.0f}%" if part in (0, whole) else f"{min(99.9, max(0.1, percent)):.1f}%"


def clock_time(moment: str | None) -> str:
    """The time of day in an ISO 8601 text."""
    return (moment or "")[11:19]
