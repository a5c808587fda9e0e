"""How the readers of pattern files refuse one, and how they choose among the series that it holds."""

from collections.abc import Sequence

MAX_FILE_OCTETS = 128 << 20
"""Also once unpacked. Over four hours of a 64 kbit/s line when packed, and a quarter of an hour as G.192."""
_NAMES_SHOWN = 8
_LONGEST_SHOWN = 30


class UnreadableError(Exception):
    """What is wrong with the content, and the option, if any, that settles it."""

    def __init__(self, problem: str, option: str = "", choices: str = "") -> None:
        self.problem, self.option, self.choices = problem, option, choices


def require_within_limit(octets: int) -> None:
    if octets > MAX_FILE_OCTETS:
        raise UnreadableError(f"it is larger than the limit of {MAX_FILE_OCTETS >> 20} MiB")


def quoted(text: str) -> str:
    return repr(text if len(text) <= _LONGEST_SHOWN else text[:_LONGEST_SHOWN] + "...")


def choose_column(names: Sequence[str], likely: Sequence[int], wanted: str | None) -> int:
    """The one that is `wanted`, by its name or else its place from 1; or the only `likely` one."""
    if wanted is None:
        if len(likely) == 1 or len(names) == 1:
            return likely[0] if likely else 0
        if not likely:
            raise UnreadableError(f"none of its columns holds 0 and 1: it has {_listed(names)}")
        choices = _listed([names[place] for place in likely], "or")
        raise UnreadableError(f"{len(likely)} of its columns hold 0 and 1", "column", choices)
    places = [place for place, name in enumerate(names) if name == wanted] or [
        place for place, name in enumerate(names) if name.casefold() == wanted.strip().casefold()
    ]
    if len(places) > 1:
        numbers = " or ".join(str(place + 1) for place in places[:_NAMES_SHOWN])
        raise UnreadableError(f"{len(places)} of its columns are named {quoted(wanted)}", "column", numbers)
    places = places or [place for place in range(len(names)) if str(place + 1) == wanted]
    if not places:
        raise UnreadableError(f"it has no column {quoted(wanted)}, only {_listed(names)}")
    return places[0]


def _listed(names: Sequence[str], conjunction: str = "and") -> str:
    *others, last = map(quoted, names[:_NAMES_SHOWN])
    if len(names) > _NAMES_SHOWN:
        others, last = [*others, last], f"{len(names) - _NAMES_SHOWN} more"
    return f"{', '.join(others)} {conjunction} {last}" if others else last
