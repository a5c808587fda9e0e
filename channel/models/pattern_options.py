"""The ways in which a pattern file can be laid out."""

from typing import Literal

PatternFormat = Literal["g192", "g192-bytes", "packed", "unpacked", "ascii"]
PatternUnit = Literal["bits", "blocks"]
BitOrder = Literal["lsb", "msb"]
Polarity = Literal["normal", "inverted"]
