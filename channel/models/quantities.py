"""Numbers as people write them: `5e-4`, `"0.05%"` or `"20"`, each held to a range."""

from decimal import Decimal
from typing import Annotated

from pydantic import BeforeValidator


def _read_number(value: object, percent_allowed: bool) -> float:
    text = str(value).strip()
    percent = percent_allowed and text.endswith("%")
    try:
        # Decimal, so that "0.05%" is the very float that 5e-4 is, and gives the same errors.
        return float(Decimal(text[:-1]) / 100 if percent else Decimal(text))
    except (ArithmeticError, ValueError):
        expected = "a rate such as 5e-4 or 0.05%" if percent_allowed else "a number"
        raise ValueError(f"{value!r} is not {expected}") from None


def within(low: float, high: float, *, percent_allowed: bool = False) -> BeforeValidator:
    def read(value: object) -> float:
        number = _read_number(value, percent_allowed)
        if not low <= number <= high:
            raise ValueError(f"{value} is outside the range {low:g} to {high:g}")
        return number

    return BeforeValidator(read)


Rate = Annotated[float, within(0, 1, percent_allowed=True)]
BitErrorRate = Annotated[float, within(0, 0.5, percent_allowed=True)]
RunLength = Annotated[float, within(1, 1e9)]
Milliseconds = Annotated[float, within(0, 10_000)]
Seconds = Annotated[float, within(0, 1e7)]
