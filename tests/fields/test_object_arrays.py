"""NumPy takes an array of traced scalars for real, which must never give a wrong number."""

import sys

import numpy as np
import pytest
from meshes import unit_model

import gridpy as gp

K = 2 + 1j


def layer(x):
    """Complex in a thin layer, and zero wherever a check would sample it."""
    return (1 + 2j) * np.maximum(x[0] - 0.9, 0) * np.maximum(x[1] - 0.8, 0)


def pair(x):
    return np.array([layer(x), 2 * layer(x)])


def filled(x):
    array = np.empty(2, object if type(x[0]).__name__ == "Traced" else complex)
    array[0] = array[1] = layer(x)
    return array.imag[0]


def in_a_branch(x):
    if x[0] > 0.9:
        return np.array([1j * x[0], x[1]]).imag[0]
    return 0.0


def imaginary(z):
    return z.imag


MISTAKEN = [
    lambda x: pair(x).imag[0],
    lambda x: 1j * pair(x).real[1],
    lambda x: np.imag(pair(x))[0],
    lambda x: np.real([layer(x), 0])[0],
    lambda x: np.linalg.norm(pair(x)),
    lambda x: np.linalg.norm([layer(x), 0]),
    lambda x: np.linalg.norm(np.outer(pair(x), [1, 2])),
    lambda x: np.angle(pair(x))[0],
    lambda x: np.iscomplex(pair(x))[0] * 1.0,
    lambda x: np.iscomplexobj(pair(x)) * layer(x),
    lambda x: (layer(x) * np.ones(2)).imag[0],
    lambda x: (np.array([x[0], x[1]]) * layer(x)).imag[0],
    lambda x: np.array([x[0], 2j]).imag[1],
    lambda x: imaginary(layer(x)) + imaginary(pair(x))[0],
    lambda x: getattr(pair(x), "imag")[0],  # noqa: B009
    lambda x: pair(x).conj()[0] + np.conj(pair(x))[1] + np.vdot(pair(x), pair(x)),
    lambda x: np.correlate(pair(x), pair(x))[0],
    lambda x: layer(x).imag if isinstance(layer(x), complex) else 0.0,
    filled,
    in_a_branch,
]
TRACEABLE = [
    lambda x: np.array([np.exp(1j * x[0]), 0])[0],
    lambda x: np.array([(K * x[0]).real, np.imag(K * x[1])]).sum(),
    lambda x: np.array([K.real * x[0], 1j * x[1]]).sum(),
    lambda x: np.sqrt(K).real * np.exp(1j * x[0]),
    lambda x: np.exp(1j * np.linalg.norm(np.array([x[0], x[1]]))),
    lambda x: gp.norm(np.array([K * x[0], x[1]])) + gp.imag(np.array([K * x[0], x[1]]))[0],
    lambda x: np.array([(K * x).imag[0], 1]).sum(),
]


@pytest.fixture(scope="module")
def dx():
    return gp.Measure(unit_model("quad", 4), 5)


@pytest.mark.parametrize("f", MISTAKEN)
def test_the_integral_is_that_of_the_function_on_numbers(f, dx):
    expected = ((lambda x: f(gp.VectorValue(float(x[0]), float(x[1])))) * dx).sum()
    assert abs(expected) > 1e-5
    assert (f * dx).sum() == pytest.approx(expected, rel=1e-12)


@pytest.mark.parametrize("f", TRACEABLE)
def test_harmless_code_keeps_its_derivatives(f):
    x, step = gp.VectorValue(0.3, 0.4), gp.VectorValue(1e-6, 0)
    assert gp.grad(f)(x)[0] == pytest.approx((f(x + step) - f(x - step)) / 2e-6, rel=1e-7)


def test_a_derivative_is_an_error_and_not_zero():
    with pytest.raises(gp.FormError, match="gradient"):
        gp.grad(lambda x: pair(x).imag[0])(gp.VectorValue(0.1, 0.1))


def test_a_test_function_is_an_error():
    model = unit_model("quad", 2)
    V = gp.FESpace(model, gp.ReferenceFE(gp.lagrangian, float, 1), dtype=complex)
    dx = gp.Measure(model, 2)
    with pytest.raises(gp.FormError, match="gp.imag"):
        gp.assemble_vector(lambda v: gp.Operation(lambda w: np.array([1j * w, w]).imag[0])(v) * dx, V)


def test_a_debuggers_trace_function_is_put_back(dx):
    outer, debugger = sys.gettrace(), lambda *args: None
    sys.settrace(debugger)
    try:
        (MISTAKEN[0] * dx).sum()
        assert sys.gettrace() is debugger
    finally:
        sys.settrace(outer)
