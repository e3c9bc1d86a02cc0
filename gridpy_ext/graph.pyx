"""The walks over traced graphs that every assembly pays for."""

cimport cython
from libc.stdint cimport uint64_t
from libc.stdlib cimport calloc, free

from .nodes cimport Node, add, is_zero, multiply, negative

cdef frozenset COMMUTATIVE = frozenset(("add", "multiply", "equal", "maximum", "minimum"))

cdef struct Entry:
    void* node
    Py_ssize_t position


cdef tuple computed_operands(Node node):
    return () if node.op == "item" else node.args[:1] if node.op == "alias" else node.args


@cython.final
cdef class _Positions:
    """A number for each of some nodes, by their addresses. The nodes must outlive it."""

    cdef Entry* entries
    cdef size_t mask, count

    def __cinit__(self):
        self.allocate(512)

    def __dealloc__(self):
        free(self.entries)

    cdef int allocate(self, size_t size) except -1:
        cdef Entry* old = self.entries
        cdef Entry* new = <Entry*>calloc(size, sizeof(Entry))
        cdef size_t k, old_size = self.mask + 1 if old else 0
        if new == NULL:
            raise MemoryError
        self.entries, self.mask = new, size - 1
        for k in range(old_size):
            if old[k].node:
                self.find(old[k].node)[0] = old[k]
        free(old)
        return 0

    cdef inline Entry* find(self, void* node) noexcept:
        """The entry of `node`, or the empty one that it would get."""
        cdef size_t k = <size_t>((<uint64_t><size_t>node * 0x9E3779B97F4A7C15ULL) >> 32) & self.mask
        while self.entries[k].node and self.entries[k].node != node:
            k = (k + 1) & self.mask
        return self.entries + k

    cdef bint adds(self, Node node) except -1:
        """Whether `node` is new."""
        if 2 * self.count > self.mask:
            self.allocate(4 * (self.mask + 1))
        cdef Entry* entry = self.find(<void*>node)
        if entry.node:
            return False
        entry.node, self.count = <void*>node, self.count + 1
        return True


cdef list walk(outputs, operands, bint is_computed, _Positions seen):
    cdef list order = [], waiting = []  # a parent, its operands and the position among them, for each ancestor
    cdef tuple children = tuple(outputs), own
    cdef Py_ssize_t k = 0
    cdef Node node, parent = None
    while k < len(children) or parent is not None:
        if k == len(children):
            order.append(parent)
            parent, children, k = <tuple>waiting.pop()
            continue
        child = children[k]
        k += 1
        if isinstance(child, Node) and seen.adds(child):
            node = child
            own = computed_operands(node) if is_computed else node.args if operands is None else tuple(operands(node))
            waiting.append((parent, children, k))
            parent, children, k = node, own, 0
    return order


def ordered_nodes(outputs, operands=None):
    """The nodes that `outputs` depend on, each once and after its `operands(node)`, by default its arguments."""
    return walk(outputs, operands, False, _Positions())


def push_tangents(list operations not None, dict tangents not None, rule):
    """Add to `tangents`, which are by `id` and not zero, those of the ordered `operations` that have none.

    Sums and products are done here. For the rest, `rule(node, tangents of its arguments)` is asked if any varies.
    """
    cdef Node node
    cdef list d
    for node in operations:
        d = [tangents.get(<size_t><void*>arg, 0) for arg in node.args]
        if all([is_zero(tangent) for tangent in d]) or <size_t><void*>node in tangents:
            continue
        if len(d) == 2 and node.op == "multiply":
            tangent = add(multiply(d[0], node.args[1]), multiply(node.args[0], d[1]))
        elif len(d) == 2 and node.op in ("add", "subtract"):
            tangent = add(d[0], d[1] if node.op == "add" else negative(d[1]))
        else:
            tangent = negative(d[0]) if node.op == "negative" else rule(node, d)
        if not is_zero(tangent):
            tangents[<size_t><void*>node] = tangent


cpdef object number_key(value):
    """Equal for numbers that can stand for each other. The sign of a zero counts: it picks the side of a branch cut."""
    return repr(value) if type(value) is complex or value == 0 else value


@cython.final
cdef class _Steps:
    cdef dict indices
    cdef _Positions of_node
    cdef list listed, numbers
    cdef bint open_numbers

    cdef object index_of(self, key, tuple step):
        index = self.indices.setdefault(key, len(self.listed))
        if index == len(self.listed):
            self.listed.append(step)
        return index

    cdef object of(self, value):
        if isinstance(value, Node):
            return self.of_node.find(<void*>value).position
        is_complex = type(value) is complex
        if not self.open_numbers or (type(value) is int and value == 0):
            return self.index_of((True, is_complex, value), ("exact", value))
        key = False, number_key(value)
        if key not in self.indices:
            self.numbers.append(value)
        return self.index_of(key, ("number", value == 0, is_complex))


def distinct_steps(outputs, leaf_key, bint open_numbers):
    """The graph as steps with no two equal, the step of each output, and the numbers that the steps leave open.

    A step is `(op, *operand steps)`, `("leaf", leaf_key(node), is_complex)`, `("number", is_zero, is_complex)` or
    `("exact", value)`. An "item" counts as a leaf, and an "alias" as its first argument.
    """
    cdef _Steps steps = _Steps()
    cdef Node node
    cdef tuple step
    steps.indices, steps.listed, steps.numbers, steps.open_numbers = {}, [], [], open_numbers
    steps.of_node = _Positions()
    for node in walk(outputs, None, True, steps.of_node):
        if node.op == "alias":
            steps.of_node.find(<void*>node).position = steps.of(next(iter(node.args)))
            continue
        if node.op == "leaf" or node.op == "item":
            step = ("leaf", leaf_key(node), node.is_complex)
        elif len(node.args) == 2:
            a, b = steps.of(node.args[0]), steps.of(node.args[1])
            step = (node.op, b, a) if b < a and node.op in COMMUTATIVE else (node.op, a, b)
        else:
            step = (node.op, *[steps.of(arg) for arg in node.args])
        steps.of_node.find(<void*>node).position = steps.index_of(step, step)
    results = tuple([steps.of(output) for output in outputs])
    return tuple(steps.listed), results, steps.numbers
