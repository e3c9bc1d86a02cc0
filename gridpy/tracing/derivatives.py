"""Forward differentiation of traced graphs."""

from collections.abc import Callable, Sequence
from typing import Any

from gridpy.errors import FormError
from gridpy.tracing.graph import ordered_nodes
from gridpy.tracing.scalar import (
    Scalar,
    Traced,
    add,
    divide,
    is_complex,
    is_least_at_zero,
    is_zero,
    multiply,
    node,
    power,
    where,
)
from gridpy_ext.graph import push_tangents

# Maps the inputs to rows[i][k], the derivative of value k by input i.
PartialsRule = Callable[[Sequence[Scalar]], Sequence[Sequence[Scalar]]]

_STEPWISE = {"sign", "floor", "ceil", "rint", "trunc", "less", "less_equal", "equal"}

# Slope of f at x, given x and y = f(x).
_SLOPES: dict[str, Callable[[Any, Any], Scalar]] = {
    "sqrt": lambda x, y: 0.5 / y,
    "magnitude": lambda x, y: where(node("equal", x, 0), 0, 0.5 / y),
    "cbrt": lambda x, y: 1 / (3 * y * y),
    "exp": lambda x, y: y,
    "expm1": lambda x, y: node("exp", x),
    "log": lambda x, y: 1 / x,
    "log1p": lambda x, y: 1 / (1 + x),
    "sin": lambda x, y: node("cos", x),
    "cos": lambda x, y: -node("sin", x),
    "tan": lambda x, y: 1 + y * y,
    "arcsin": lambda x, y: 1 / node("sqrt", 1 - x * x),
    "arccos": lambda x, y: -1 / node("sqrt", 1 - x * x),
    "arctan": lambda x, y: 1 / (1 + x * x),
    "sinh": lambda x, y: node("cosh", x),
    "cosh": lambda x, y: node("sinh", x),
    "tanh": lambda x, y: 1 - y * y,
    "arcsinh": lambda x, y: 1 / node("sqrt", x * x + 1),
    "arccosh": lambda x, y: 1 / node("sqrt", x * x - 1),
    "arctanh": lambda x, y: 1 / (1 - x * x),
}


def variable(value: Scalar) -> Traced:
    """A new node with the same value, to differentiate by."""
    return Traced("alias", (value,), is_complex(value))


def with_partials(values: Sequence[Scalar], inputs: Sequence[Scalar], rule: PartialsRule) -> list[Traced]:
    """`values`, marked so that their derivatives by `inputs` come from `rule` and not from their own graphs."""
    return [Traced("alias", (value, *inputs), is_complex(value), (rule, k)) for k, value in enumerate(values)]


def _power_tangent(y: Traced, d: list[Scalar]) -> Scalar:
    base, exponent = y.args
    by_base = multiply(exponent, power(base, exponent - 1))
    if is_least_at_zero(base) and not y.is_complex:
        by_base = where(multiply(node("equal", base, 0), node("less", exponent, 1)), 0, by_base)
    by_exponent = where(node("equal", y, 0), 0, y * node("log", base + 0j if y.is_complex else base))
    return add(multiply(by_base, d[0]), multiply(by_exponent, d[1]))


def _tangent(y: Traced, d: list[Scalar]) -> Scalar:
    """The derivative of the primitive `y`, from those of its operands. `push_tangents` does sums and products."""
    op, x = y.op, y.args
    if op == "divide":
        return multiply(add(d[0], -multiply(y, d[1])), divide(1, x[1]))
    if op == "where":
        return where(x[0], d[1], d[2])
    if op in ("maximum", "minimum"):
        return where(node("less", *(x if op == "minimum" else x[::-1])), d[0], d[1])
    if op in ("conjugate", "real", "imag"):
        return node(op, d[0])
    if op == "absolute":
        if not is_complex(x[0]):
            return multiply(node("sign", x[0]), d[0])
        return node("real", multiply(where(node("equal", y, 0), 0, node("conjugate", x[0]) / y), d[0]))
    if op == "power":
        return _power_tangent(y, d)
    if op == "arctan2":
        return multiply(add(multiply(x[1], d[0]), -multiply(x[0], d[1])), 1 / (x[0] * x[0] + x[1] * x[1]))
    if op == "remainder":
        return add(d[0], -multiply(node("rint", (x[0] - y) / x[1]), d[1]))
    return multiply(_SLOPES[op](x[0], y), d[0])


def _differentiated(y: Traced, by_operand: Sequence[Scalar]) -> Sequence[Scalar]:
    """Of an entry for each operand of `y`, those for the operands whose derivatives count."""
    if y.op in _STEPWISE:
        return ()
    return by_operand[1:] if y.op == "where" or (y.op == "alias" and y.data) else by_operand


class Differentiator:
    """Derivatives of `outputs` in any number of directions, with the graph ordered once."""

    def __init__(self, outputs: Sequence[Scalar]) -> None:
        self._outputs = outputs
        order = ordered_nodes(outputs, lambda y: y.args and _differentiated(y, y.args))
        self._leaves = [y for y in order if y.op == "leaf"]
        self._operations = [y for y in order if y.op != "leaf"]
        self._partials: dict[tuple[int, ...], Sequence[Sequence[Scalar]]] = {}

    def along(self, leaf_tangent: Callable[[Traced], Scalar]) -> list[Scalar]:
        """The derivatives, given that of each leaf."""
        return self._forward({id(y): leaf_tangent(y) for y in self._leaves})

    def by_symbol(self, symbol: Any) -> list[Scalar]:
        return self.along(lambda leaf: int(leaf.data == symbol))

    def by_variable(self, x: Traced) -> list[Scalar]:
        return self._forward({id(x): 1})

    def _forward(self, seeds: dict[int, Scalar]) -> list[Scalar]:
        tangents = {key: seed for key, seed in seeds.items() if not is_zero(seed)}
        push_tangents(self._operations, tangents, self._rule)
        return [tangents.get(id(output), 0) for output in self._outputs]

    def _rule(self, y: Traced, d: list[Scalar]) -> Scalar:
        if all(is_zero(tangent) for tangent in _differentiated(y, d)):
            return 0
        if y.op == "call":
            raise FormError(y.data.why_no_derivative())
        return _tangent(y, d) if y.op != "alias" else self._supplied_tangent(y, d[1:]) if y.data else d[0]

    def _supplied_tangent(self, y: Traced, input_tangents: list[Scalar]) -> Scalar:
        (rule, component), inputs = y.data, y.args[1:]
        key = (id(rule), *map(id, inputs))
        if key not in self._partials:
            self._partials[key] = rule(inputs)
        return sum(multiply(row[component], d) for row, d in zip(self._partials[key], input_tangents, strict=True))
