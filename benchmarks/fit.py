"""Fits the models of the `best` receiver and rewrites receiver/fitted.toml.

    python -m benchmarks.fit CLIP...

Give it clips that no figure is reported on, or folders of short ones. It starts from no weights at all, and
each round watches the receiver work with those of the round before, so the same clips give the same file.
"""

import argparse
import tomllib
from collections.abc import Mapping, Sequence
from pathlib import Path
from unittest.mock import patch

import numpy as np

from benchmarks.examples import Examples
from benchmarks.learning import Array, Batch, Shape, fit_chooser, fit_network, logistic
from benchmarks.material import Recording, record_calls
from receiver import fitted

SHAPES = {
    "screening": Shape(117, 32, 0, 16, 1),
    "review": Shape(133, 40, 20, 24, 2),
    "preference": Shape(36, 8, 22, 16, 4),
}
RANKINGS = ("first", "inter", "intra")
MEASURES = 7
ROUNDS = ((1, 3_000), (2, 6_000), (4, 16_000))
"""How many of every seven calls each round watches, and its steps of fitting."""
QUARTERS = np.array([[3, 3, 1, 1], [3, 1, 1, 3], [1, 3, 3, 1], [1, 1, 3, 3]], np.float32) / 8
"""How much the weights of the sides above, left, below and right count in each quarter of a macroblock."""

Table = Mapping[str, Array]


def fit_screening(reviews: Table, steps: int) -> list[Array]:
    """Each mistake is weighed by its cost, so an even chance means that either choice is as dear."""
    stakes = reviews["keeping"] + reviews["dropping"] + 1e-3
    harms, drawn = reviews["keeping"] / stakes, np.sqrt(stakes)

    def slope(batch: Batch, outputs: Array) -> Array:
        return (logistic(outputs) - harms[batch, None, None]) * drawn[batch, None, None]

    shape = SHAPES["screening"]
    contexts = reviews["contexts"][:, : shape.context_features]
    return fit_network(shape, contexts, np.zeros((len(stakes), 1, 0)), drawn, slope, steps)


def fit_review(reviews: Table, steps: int) -> list[Array]:
    """The mean of the best shares, weighed by their stakes, is the share with the least squared error."""
    drawn = np.sqrt(reviews["stakes"].sum((1, 2), dtype=float))

    def slope(batch: Batch, outputs: Array) -> Array:
        return (
            (logistic(outputs) - reviews["best"][batch]) * reviews["stakes"][batch] / drawn[batch, None, None]
        )

    return fit_network(SHAPES["review"], reviews["contexts"], reviews["rows"], drawn, slope, steps)


def fit_preference(holes: Table, steps: int) -> list[Array]:
    errors = np.einsum("nqkk->nk", holes["products"])
    worst, least = errors.max(1), np.where(errors > 0, errors, 1e9).min(1)
    # Where all the vectors are bad, as at a cut, the choice among them must not drown the rest.
    weights = holes["weights"] / np.sqrt(1 + least / 200)
    drawn = weights * np.sqrt(np.maximum(worst - least, 0) + 1, dtype=float)

    def slope(batch: Batch, outputs: Array) -> Array:
        shares = blend_shares(outputs + holes["priors"][batch])
        blends = (shares @ QUARTERS.T).transpose(0, 2, 1)
        by_share = (holes["products"][batch] @ blends[..., None])[..., 0].transpose(0, 2, 1) @ QUARTERS
        by_share -= (by_share * shares).sum(1, keepdims=True)
        return shares * by_share * (weights[batch] / drawn[batch])[:, None, None]

    return fit_network(SHAPES["preference"], holes["contexts"], holes["rows"], drawn, slope, steps // 4)


def blend_shares(log_weights: Array) -> Array:
    shares = np.exp(np.maximum(log_weights - log_weights.max(1, keepdims=True), -30))
    return shares / shares.sum(1, keepdims=True)


def as_toml(ranking: Mapping[str, Array], networks: Mapping[str, list[Array]]) -> str:
    lines = [
        "# Written by benchmarks/fit.py; fitted.py and network.pxd say what the numbers mean.",
        "",
        "[ranking]",
    ]
    lines += [f"{kind} = {weights.round(2).tolist()}" for kind, weights in ranking.items()]
    for name, layers in networks.items():
        lines += ["", f"[{name}]"]
        for key, layer in zip(fitted.LAYERS, layers, strict=True):
            rows = np.rint(layer / fitted.WEIGHT_UNIT).astype(int).tolist()
            lines += [f"{key} = '''", *(" ".join(map(str, row)) for row in rows), "'''"]
    return "\n".join([*lines, ""])


def watch(examples: Examples, recordings: Sequence[Recording], weights: str) -> None:
    loaded = tomllib.loads(weights)
    with (
        patch.object(fitted, "stored", lambda: loaded),
        patch.object(fitted, "network", fitted.network.__wrapped__),
    ):
        for recording in recordings:
            examples.watch(recording)


def refit(examples: Examples, steps: int) -> str:
    reviews, holes = (
        {name: np.concatenate(parts) for name, parts in table.items()}
        for table in (examples.reviews, examples.holes)
    )
    print(f"{len(reviews['best'])} macroblocks, {len(holes['weights'])} holes", flush=True)
    networks = {
        "screening": fit_screening(reviews, steps),
        "review": fit_review(reviews, steps),
        "preference": fit_preference(holes, steps),
    }
    return as_toml({kind: fit_chooser(examples.rankings[kind]) for kind in RANKINGS}, networks)


def fit(recordings: Sequence[Recording], rounds: Sequence[tuple[int, int]] = ROUNDS) -> str:
    ranking = dict.fromkeys(RANKINGS, np.ones(1 + MEASURES))
    weights = as_toml(ranking, {name: shape.blank() for name, shape in SHAPES.items()})
    examples, taken, period = Examples(), 0, sum(share for share, _ in rounds)
    for number, (share, steps) in enumerate(rounds):
        # What an unfitted receiver met is no guide to what a fitted one will.
        examples = Examples() if number == 1 else examples
        watch(
            examples,
            [r for index, r in enumerate(recordings) if 0 <= index % period - taken < share],
            weights,
        )
        weights, taken = refit(examples, steps), taken + share
    return weights


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("clips", nargs="*", type=Path)
    parser.add_argument(
        "--check", action="store_true", help="write nothing, and fail if the weights would differ"
    )
    options = parser.parse_args()
    weights, target = fit(list(record_calls(options.clips))), Path(fitted.__file__).with_suffix(".toml")
    if not options.check:
        target.write_text(weights, encoding="utf-8")
    elif weights != target.read_text(encoding="utf-8"):
        raise SystemExit(f"{target} is not what these clips give")


if __name__ == "__main__":
    main()
