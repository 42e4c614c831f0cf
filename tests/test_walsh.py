import numpy as np
import pytest
from scipy.linalg import hadamard

import walshcompile as wc

ORDERINGS = ("paley", "sequency", "hadamard")


def test_paley_functions_are_products_of_square_waves():
    x = (np.arange(32) + 0.5) / 32
    for k in range(32):
        waves = [np.sign(np.sin(2 ** (j + 1) * np.pi * x)) for j in range(5) if k >> j & 1]
        assert np.array_equal(wc.walsh_function(k, 32), np.prod([np.ones(32), *waves], axis=0))


def test_sequency_counts_sign_changes():
    for k in range(64):
        signs = wc.walsh_function(k, 64, "sequency")
        assert (signs[0], np.count_nonzero(np.diff(signs))) == (1, k)


def test_hadamard_order_is_the_sylvester_matrix():
    rows = [wc.walsh_function(k, 16, "hadamard") for k in range(16)]
    assert np.array_equal(rows, hadamard(16))


@pytest.mark.parametrize("ordering", ORDERINGS)
@pytest.mark.parametrize("bins", [1, 2, 64])
def test_the_fast_transform_is_the_projection_on_each_function(ordering, bins):
    levels = np.random.default_rng(bins).normal(size=bins)
    functions = np.array([wc.walsh_function(k, bins, ordering) for k in range(bins)])
    spectrum = wc.walsh_transform(levels, ordering)
    assert spectrum == pytest.approx(functions @ levels / bins)
    assert wc.inverse_walsh_transform(spectrum, ordering) == pytest.approx(levels)


@pytest.mark.parametrize(
    "call",
    [
        lambda: wc.walsh_transform([1, 2, 3]),
        lambda: wc.walsh_transform([1, np.nan]),
        lambda: wc.walsh_transform([1, 2], "gray"),
        lambda: wc.walsh_function(4, 4),
        lambda: wc.walsh_function(2**40),
        lambda: wc.walsh_function(1, 2**40),
    ],
)
def test_bad_input_is_refused(call):
    with pytest.raises(wc.InputError):
        call()
