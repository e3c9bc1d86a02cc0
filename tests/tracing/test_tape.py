"""Every traced operation, through the compiled tape and the NumPy interpreter, against NumPy and finite differences."""

import numpy as np
import pytest

from gridpy.tracing.complex_parts import split_complex
from gridpy.tracing.derivatives import Differentiator
from gridpy.tracing.graph import share_terms, structure_of, symbols
from gridpy.tracing.interpreter import array_leaf, interpret
from gridpy.tracing.scalar import leaf
from gridpy.tracing.tape import Register, RegisterFile, compile_tapes
from gridpy_ext.cell_loop import NUM_LANES, CopyOut, Gather, run_steps

UNARY = """sqrt cbrt exp exp2 expm1 log log2 log10 log1p sin cos tan arcsin arccos arctan sinh cosh tanh arcsinh arctanh
absolute fabs sign floor ceil rint trunc square reciprocal negative positive deg2rad rad2deg conjugate"""
BINARY = """add subtract multiply divide power arctan2 hypot maximum minimum remainder floor_divide heaviside less
less_equal greater greater_equal equal not_equal logical_and logical_or logical_xor"""
COMPLEX = "sqrt exp log sin cos tan sinh cosh tanh absolute conjugate square add subtract multiply divide power"


def on_tape(outputs, inputs):
    """`outputs`, for leaves whose symbols index the rows of `inputs`; a complex leaf's parts are told apart."""
    parts = [part for pair in split_complex(outputs) for part in pair]
    columns = np.ascontiguousarray(np.transpose(inputs), complex).view(float)
    registers = RegisterFile()
    registers.reserve(columns.shape[1])

    def register(symbol):
        return Register(2 * symbol if isinstance(symbol, int) else 2 * symbol[0] + symbol[1], 0)

    tapes, results = compile_tapes(share_terms(parts), register, registers, 1)
    workspace, out = np.zeros((registers.num_rows, NUM_LANES)), np.zeros((len(columns), len(parts)))
    for value, row in registers.constants.items():
        workspace[row] = value
    steps = (Gather(0, columns), *tapes, CopyOut([result.row for result in results], 0))
    run_steps(steps, np.arange(len(columns)), workspace, out)
    return out.view(complex).T


@pytest.mark.parametrize("name", (UNARY + " " + BINARY).split())
def test_real_operation_and_its_slope(name):
    ufunc = getattr(np, name)
    inputs = np.random.default_rng(0).uniform(-0.8, 0.8, (ufunc.nin, 70))
    inputs += 0.05 * np.sign(inputs)
    if name in ("sqrt", "power") or name.startswith("log") and ufunc.nin == 1:
        inputs = np.abs(inputs) + 0.05
    value = ufunc(*(leaf(k) for k in range(ufunc.nin)))
    assert np.allclose(on_tape([value], inputs)[0], ufunc(*inputs), rtol=1e-14)
    assert np.allclose(interpret([ufunc(*map(array_leaf, inputs))])[0], ufunc(*inputs), rtol=1e-14)
    for k, step in enumerate(1e-7 * np.eye(ufunc.nin)[:, :, None]):
        difference = (1.0 * ufunc(*(inputs + step)) - ufunc(*(inputs - step))) / 2e-7
        assert np.allclose(on_tape(Differentiator([value]).by_symbol(k), inputs)[0], difference, rtol=1e-6, atol=1e-7)


@pytest.mark.parametrize("name", COMPLEX.split())
def test_complex_operation(name):
    ufunc = getattr(np, name)
    inputs = np.random.default_rng(1).normal(size=(ufunc.nin, 50, 2)).view(complex)[..., 0]
    value = ufunc(*(leaf(k, True) for k in range(ufunc.nin)))
    assert np.allclose(on_tape([value], inputs)[0], ufunc(*inputs), rtol=1e-13)


@pytest.mark.parametrize("seed", range(20))
def test_random_graphs_survive_fusion_and_register_reuse(seed):
    rng = np.random.default_rng(seed)
    inputs = rng.uniform(-1, 1, (4, 40))
    traced, numeric = [leaf(k) for k in range(4)] + [0, 1, -1, 0.5], [*inputs, 0, 1, -1, 0.5]
    operations = [lambda a, b: a + b, lambda a, b: a - b, lambda a, b: a * b, lambda a, b: -a, lambda a, b: np.sin(a)]
    for _ in range(150):
        operation, (i, j) = operations[rng.integers(5)], rng.integers(len(traced), size=2)
        traced.append(operation(traced[i], traced[j]))
        numeric.append(operation(numeric[i], numeric[j]))
    chosen = rng.integers(len(traced), size=25)
    for result, k in zip(on_tape([traced[k] for k in chosen], inputs), chosen, strict=True):
        assert np.allclose(result, numeric[k], rtol=1e-10)


def test_structure_leaves_numbers_open_and_shares_terms():
    def structure(a, b):
        x, y = leaf("x"), leaf("y")
        return structure_of([a * (x * y) + b * (y * x)], lambda node: node.data)

    assert structure(2.0, 3.0)[0] == structure(5.0, 7.0)[0]
    assert structure(5.0, 7.0)[1] == [5.0, 7.0]
    assert [step[0] for step in structure(2.0, 3.0)[0].steps].count("multiply") == 3


def test_only_the_integer_zero_erases_a_factor():
    assert 0 * leaf("x") == 0
    assert symbols([0.0 * leaf("x")]) == ["x"]


def test_a_long_sum_needs_no_recursion():
    total = sum(np.sin(k * leaf(0)) for k in range(3000))
    slope = on_tape(Differentiator([total]).by_symbol(0), [[0.0]])
    assert slope[0, 0] == 2999 * 3000 / 2


@pytest.mark.parametrize("seed", range(20))
def test_random_arithmetic_with_shared_terms(seed):
    rng = np.random.default_rng(seed)
    inputs = rng.integers(-2, 3, (4, 40)).astype(float)
    pool = [(leaf(k), inputs[k]) for k in range(4)]

    def term(depth):
        if depth == 0 or rng.random() < 0.15:
            return pool[rng.integers(len(pool))] if rng.random() < 0.9 else (0.5, np.full(40, 0.5))
        ufunc = rng.choice([np.add, np.subtract, np.subtract, np.multiply, np.multiply, np.negative, np.maximum])
        traced, values = zip(*(term(depth - 1) for _ in range(ufunc.nin)), strict=True)
        made = ufunc(*traced), ufunc(*values)
        if rng.random() < 0.1 and np.abs(made[1]).max() < 5:
            pool.append(made)
        return made

    traced, expected = zip(*(term(4) for _ in range(12)), strict=True)
    assert np.allclose(on_tape([1.0 * leaf(0) + x - leaf(0) for x in traced], inputs), expected, rtol=1e-13, atol=1e-13)
