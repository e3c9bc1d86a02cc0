"""The nodes of traced graphs, with the sums and products that make up most of a form. Zeros, ones and signs fold."""

cimport cython
from cpython.number cimport PyNumber_Add, PyNumber_Multiply

from numpy import complexfloating, generic, ndarray

cdef Py_ssize_t num_complex_nodes = 0


@cython.trashcan(True)
cdef class Node:
    """`op` applied to `args`, which are nodes or numbers, with `data` for the operations that need more.

    It `rests_on_user_code` if it, or a node under it, has both operands and data: a call, or a derivative's rule.
    """

    def __cinit__(self, str op not None, tuple args not None, bint is_complex, data=None):
        global num_complex_nodes
        self.op, self.args, self.is_complex, self.data = op, args, is_complex, data
        num_complex_nodes += is_complex
        for arg in args:
            self.rests_on_user_code |= data is not None or (isinstance(arg, Node) and (<Node>arg).rests_on_user_code)

    def __add__(self, other):
        other = as_scalar(other)
        return NotImplemented if other is None else add(self, other)

    def __radd__(self, other):
        other = as_scalar(other)
        return NotImplemented if other is None else add(other, self)

    def __sub__(self, other):
        other = as_scalar(other)
        return NotImplemented if other is None else subtract(self, other)

    def __rsub__(self, other):
        other = as_scalar(other)
        return NotImplemented if other is None else subtract(other, self)

    def __mul__(self, other):
        other = as_scalar(other)
        return NotImplemented if other is None else multiply(self, other)

    def __rmul__(self, other):
        other = as_scalar(other)
        return NotImplemented if other is None else multiply(other, self)

    def __neg__(self):
        return negative(self)


def count_complex_nodes():
    """How many complex nodes have been made so far."""
    return num_complex_nodes


cpdef object as_scalar(value):
    """`value` as a node, int, float or complex, or None if it is no scalar."""
    kind = type(value)
    if kind is float or kind is int or kind is complex or isinstance(value, Node):
        return value
    if isinstance(value, (generic, ndarray)):
        if value.ndim:
            return None
        value = value.item()  # which leaves a long double as it is
    if isinstance(value, Node):
        return value
    if isinstance(value, (int, complex, complexfloating)):
        return int(value) if isinstance(value, int) else (<object>complex)(value)
    return float(value) if hasattr(type(value), "as_integer_ratio") else None


cpdef bint is_complex(value) except -1:
    return (<Node>value).is_complex if isinstance(value, Node) else type(value) is complex


cpdef bint is_zero(value) except -1:
    """Whether `value` is a structural zero: the integer 0.

    A float 0.0 is a coefficient that may change, so it does not erase what it multiplies.
    """
    return type(value) is int and value == 0


cdef object negated(value):
    """What `value` is the negative of, if it is such a node, else None."""
    if isinstance(value, Node) and (<Node>value).op == "negative":
        return next(iter((<Node>value).args))
    return None


cdef object combined(str op, a, b):
    """A node of the class of its operands."""
    return type(a if isinstance(a, Node) else b)(op, (a, b), is_complex(a) or is_complex(b))


cpdef object add(a, b):
    if not isinstance(a, Node):
        if not isinstance(b, Node):
            return PyNumber_Add(a, b)  # Cython's own shortcuts lose the sign of a zero
        a, b = b, a
    if not isinstance(b, Node):
        return a if b == 0 and type(b) is not complex else combined("add", a, b)
    if negated(b) is not None:
        return subtract(a, negated(b))
    return combined("add", a, b) if negated(a) is None else subtract(b, negated(a))


cpdef object subtract(a, b):
    if not isinstance(b, Node):
        return add(a, -b)
    if negated(b) is not None:
        return add(a, negated(b))
    return negative(b) if not isinstance(a, Node) and a == 0 else combined("subtract", a, b)


cpdef object multiply(a, b):
    if not isinstance(a, Node):
        if not isinstance(b, Node):
            return 0 if is_zero(a) or is_zero(b) else PyNumber_Multiply(a, b)
        a, b = b, a
    # Signs move outwards, where sums absorb them and equal products can be recognised.
    if negated(a) is not None:
        return negative(multiply(negated(a), b))
    if negated(b) is not None:
        return negative(multiply(a, negated(b)))
    if a is b and (<Node>a).op == "magnitude":
        return next(iter((<Node>a).args))
    if isinstance(b, Node) or type(b) is complex:
        return combined("multiply", a, b)
    return a if b == 1 else negative(a) if b == -1 else 0 if is_zero(b) else combined("multiply", a, b)


cpdef object negative(a):
    if not isinstance(a, Node):
        return -a
    return type(a)("negative", (a,), is_complex(a)) if negated(a) is None else negated(a)
