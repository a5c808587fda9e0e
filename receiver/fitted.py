"""The fitted models of `best`. Their weights are in fitted.toml, written by benchmarks.fit."""

import tomllib
from functools import cache
from importlib.resources import files
from typing import Any

import numpy as np

LAYERS = ("trunk", "hidden", "output")
WEIGHT_UNIT = 1e-3
"""A network's weights are stored as whole numbers of these."""


@cache
def stored() -> dict[str, Any]:
    return tomllib.loads(files("receiver").joinpath("fitted.toml").read_text(encoding="utf-8"))


def ranking_weights(kind: str) -> list[float]:
    """Bits of likelihood per unit of a repair's surprise, then of each pixel measure."""
    weights: list[float] = stored()["ranking"][kind]
    return weights


@cache
def network(name: str) -> tuple[bytes, ...]:
    """`screening`, `review` or `preference`, as network.pxd takes it."""
    texts = (stored()[name][layer] for layer in LAYERS)
    return tuple((np.fromstring(text, sep=" ") * WEIGHT_UNIT).astype(np.float32).tobytes() for text in texts)
