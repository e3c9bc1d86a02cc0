"""The nodes of traced graphs, and the two walks over them that every assembly pays for."""

cimport cython

cdef Py_ssize_t num_complex_nodes = 0
cdef frozenset COMMUTATIVE = frozenset(("add", "multiply", "equal", "maximum", "minimum"))


@cython.trashcan(True)
cdef class Node:
    """`op` applied to `args`, which are nodes or numbers, with `data` for the operations that need more."""

    cdef readonly str op
    cdef readonly tuple args
    cdef readonly bint is_complex
    cdef readonly object data

    def __cinit__(self, str op not None, tuple args not None, bint is_complex, data=None):
        global num_complex_nodes
        self.op, self.args, self.is_complex, self.data = op, args, is_complex, data
        num_complex_nodes += is_complex


def count_complex_nodes():
    """How many complex nodes have been made so far."""
    return num_complex_nodes


cdef tuple computed_operands(Node node):
    return () if node.op == "item" else node.args[:1] if node.op == "alias" else node.args


cdef list walk(outputs, operands, bint is_computed):
    cdef list order = [], parents = [None], operand_lists = [tuple(outputs)], positions = [0]
    cdef set seen = set()
    cdef tuple children
    cdef Py_ssize_t k, top, count
    cdef Node node
    while parents:
        top = len(parents) - 1
        children = operand_lists[top]
        for k in range(positions[top], len(children)):
            count = len(seen)
            if isinstance(children[k], Node):
                seen.add(<size_t><void*>children[k])
            if len(seen) > count:
                node, positions[top] = children[k], k + 1
                parents.append(node)
                positions.append(0)
                operand_lists.append(
                    computed_operands(node) if is_computed else node.args if operands is None else tuple(operands(node))
                )
                break
        else:
            order.append(parents.pop())
            operand_lists.pop()
            positions.pop()
    order.pop()
    return order


def ordered_nodes(outputs, operands=None):
    """The nodes that `outputs` depend on, each once and after its `operands(node)`, by default its arguments."""
    return walk(outputs, operands, False)


@cython.final
cdef class _Steps:
    cdef dict indices, of_node
    cdef list listed, numbers
    cdef bint open_numbers

    cdef object add(self, key, tuple step):
        index = self.indices.setdefault(key, len(self.listed))
        if index == len(self.listed):
            self.listed.append(step)
        return index

    cdef object of(self, value):
        if isinstance(value, Node):
            return self.of_node[<size_t><void*>value]
        is_complex = type(value) is complex
        if not self.open_numbers or (type(value) is int and value == 0):
            return self.add((True, is_complex, value), ("exact", value))
        if (False, is_complex, value) not in self.indices:
            self.numbers.append(value)
        return self.add((False, is_complex, value), ("number", value == 0, is_complex))


def distinct_steps(outputs, leaf_key, bint open_numbers):
    """The graph as steps with no two equal, the step of each output, and the numbers that the steps leave open.

    A step is `(op, *operand steps)`, `("leaf", leaf_key(node), is_complex)`, `("number", is_zero, is_complex)` or
    `("exact", value)`. An "item" counts as a leaf, and an "alias" as its first argument.
    """
    cdef _Steps steps = _Steps()
    cdef Node node
    cdef tuple step
    steps.indices, steps.of_node, steps.listed, steps.numbers, steps.open_numbers = {}, {}, [], [], open_numbers
    for node in walk(outputs, None, True):
        if node.op == "alias":
            steps.of_node[<size_t><void*>node] = steps.of(next(iter(node.args)))
            continue
        if node.op == "leaf" or node.op == "item":
            step = ("leaf", leaf_key(node), node.is_complex)
        elif len(node.args) == 2:
            a, b = steps.of(node.args[0]), steps.of(node.args[1])
            step = (node.op, b, a) if b < a and node.op in COMMUTATIVE else (node.op, a, b)
        else:
            step = (node.op, *[steps.of(arg) for arg in node.args])
        steps.of_node[<size_t><void*>node] = steps.add(step, step)
    results = tuple([steps.of(output) for output in outputs])
    return tuple(steps.listed), results, steps.numbers
