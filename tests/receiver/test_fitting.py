from itertools import islice

import numpy as np

from benchmarks import fit
from benchmarks.learning import Shape, fit_network, forward, logistic
from benchmarks.material import record_calls
from receiver import fitted


def test_a_network_learns_what_neither_its_context_nor_its_rows_tell_alone():
    random = np.random.default_rng(0)
    contexts, rows = random.normal(size=(4000, 2)), random.normal(size=(4000, 3, 2))
    wanted = (contexts[:, None, :1] * rows[..., :1] > 0).astype(float)
    layers = fit_network(
        Shape(2, 8, 2, 16, 1), contexts, rows, np.ones(4000), lambda at, out: logistic(out) - wanted[at], 900
    )
    assert np.mean((forward(layers, contexts, rows)[2] > 0) == wanted) > 0.9


def test_the_shipped_weights_have_the_shapes_that_the_tool_fits():
    for name, shape in fit.SHAPES.items():
        assert [len(layer) for layer in fitted.network(name)] == [layer.nbytes for layer in shape.blank()]


def test_a_fit_repeats_exactly_and_owes_nothing_to_the_shipped_weights(monkeypatch):
    recordings = list(islice(record_calls([]), 2))
    first = fit.fit(recordings, [(1, 40)])
    monkeypatch.setattr(fitted, "stored", None)
    assert fit.fit(recordings, [(1, 40)]) == first
