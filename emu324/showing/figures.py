"""How a figure is written, on a terminal and on a page alike."""

UNKNOWN = "-"


def figure(value: float | None, form: str, unit: str = "") -> str:
    return UNKNOWN if value is None else f"{value:{form}}{unit}"
