"""The ways in which a pattern file can be laid out."""

from typing import Literal

PlainFormat = Literal["g192", "g192-bytes", "packed", "unpacked", "ascii"]
"""Those that hold the positions and nothing else, and that we also write."""
PatternFormat = Literal[PlainFormat, "csv", "npy", "npz", "mat", "hdf5"]
PatternUnit = Literal["bits", "blocks"]
BitOrder = Literal["lsb", "msb"]
Polarity = Literal["normal", "inverted"]
