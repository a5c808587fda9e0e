"""The fitting routines behind benchmarks.fit. All are deterministic."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

Array = NDArray[np.floating]
Batch = NDArray[np.intp]
Slope = Callable[[Batch, Array], Array]
"""The gradient of some examples' loss, by the network's outputs for them."""

RIDGE = 0.2
NEWTON_STEPS = 12
HOPELESS_CHANCE = 1e-3
BATCH = 256
LEARNING_RATE = 3e-3
WEIGHT_DECAY = 0.1


@dataclass(frozen=True, slots=True)
class Shape:
    """Of a network as receiver/network.pxd runs it."""

    context_features: int
    trunk_units: int
    row_features: int
    hidden_units: int
    outputs: int

    def blank(self) -> list[Array]:
        """Its three layers, each with its biases in the last row."""
        sizes = (
            (self.context_features, self.trunk_units),
            (self.trunk_units + self.row_features, self.hidden_units),
            (self.hidden_units, self.outputs),
        )
        return [np.zeros((inputs + 1, units), np.float32) for inputs, units in sizes]


def fit_chooser(sets: Sequence[tuple[Array, int]]) -> Array:
    """Conditional logit, in bits. A set is (a row per candidate, the right row); column 0 has weight 1."""
    weights = np.zeros(sets[0][0].shape[1] - 1)
    for _ in range(NEWTON_STEPS):
        gradient, hessian = RIDGE * weights, RIDGE * np.eye(len(weights))
        for rows, right in sets:
            relative = np.log(2) * (rows - rows[right])
            features = relative[:, 1:]
            costs = relative[:, 0] + features @ weights
            chances = np.exp(costs.min() - costs)
            chances /= chances.sum()
            mean = chances @ features
            # A few sets are hopeless for reasons that no weight can mend; they must not steer the fit.
            share = chances[right] / (chances[right] + HOPELESS_CHANCE)
            gradient -= share * mean
            hessian += share * ((features.T * chances) @ features - np.outer(mean, mean))
        step = np.linalg.solve(hessian, gradient)
        weights -= step / max(1, np.abs(step).max())
    return weights


def forward(layers: Sequence[Array], contexts: Array, rows: Array) -> tuple[Array, Array, Array]:
    """What each layer gives, for contexts (examples, features) and rows (examples, rows, features)."""
    first, second, third = layers
    trunk = np.maximum(contexts @ first[:-1] + first[-1], 0)
    shared = trunk @ second[: trunk.shape[1]] + second[-1]
    hidden = np.maximum(shared[:, None] + _times(rows, second[trunk.shape[1] : -1]), 0)
    return trunk, hidden, _times(hidden, third[:-1]) + third[-1]


def fit_network(
    shape: Shape, contexts: Array, rows: Array, stakes: Array, slope: Slope, steps: int
) -> list[Array]:
    """Adam. Examples are drawn in proportion to `stakes`, by which `slope` must therefore divide."""
    random = np.random.default_rng(0)
    layers = shape.blank()
    for layer in layers[:2]:
        layer[:-1] = random.normal(0, len(layer) ** -0.5, layer[:-1].shape)
    momenta, energies = shape.blank(), shape.blank()
    draws = random.choice(len(stakes), (steps, BATCH), p=stakes / stakes.sum(dtype=float))
    for step, batch in enumerate(draws, 1):
        own_contexts, own_rows = contexts[batch].astype(np.float32), rows[batch].astype(np.float32)
        trunk, hidden, outputs = forward(layers, own_contexts, own_rows)
        at_outputs = slope(batch, outputs).astype(np.float32) / BATCH
        at_hidden = _times(at_outputs, layers[2][:-1].T) * (hidden > 0)
        at_shared = at_hidden.sum(1)
        at_trunk = at_shared @ layers[1][: shape.trunk_units].T * (trunk > 0)
        gradients = (
            _gradient(own_contexts, at_trunk),
            np.vstack([trunk.T @ at_shared, _gradient(own_rows, at_hidden)]),
            _gradient(hidden, at_outputs),
        )
        rate = LEARNING_RATE * min(step / 200, 1) * (1 - step / steps)
        for layer, gradient, momentum, energy in zip(layers, gradients, momenta, energies, strict=True):
            momentum += 0.1 * (gradient - momentum)
            energy += max(0.005, 1 / step) * (gradient**2 + 1e-20 - energy)
            layer -= rate * momentum / np.sqrt(energy)
            layer[:-1] *= 1 - rate * WEIGHT_DECAY
            # Subnormal numbers are a hundred times slower.
            momentum[np.abs(momentum) < 1e-20] = 0
    return layers


def logistic(log_odds: Array) -> Array:
    return 0.5 + 0.5 * np.tanh(log_odds / 2)


def _times(rows: Array, matrix: Array) -> Array:
    return (_flat(rows) @ matrix).reshape(*rows.shape[:-1], -1)


def _gradient(inputs: Array, at_units: Array) -> Array:
    return np.vstack([_flat(inputs).T @ _flat(at_units), _flat(at_units).sum(0)])


def _flat(rows: Array) -> Array:
    return rows.reshape(int(np.prod(rows.shape[:-1])), rows.shape[-1])
