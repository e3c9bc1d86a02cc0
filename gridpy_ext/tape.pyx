"""The tape: straight-line scalar code, run an instruction at a time over the cells of a chunk."""

from libc cimport math
from libc.stdint cimport int32_t

from .cell_loop cimport DONE, LANES, Chunk, Status, Step
from .simd cimport cloned_void, operand, target

import numpy as np

ctypedef double (*unary_function)(double) noexcept nogil
ctypedef double (*binary_function)(double, double) noexcept nogil
ctypedef void (*other_operation)(int, double*, const double*, const double*, const double*) noexcept nogil

cdef extern from "tape_loop.h" nogil:
    enum:
        TAPE_LOAD, TAPE_ADD, TAPE_SUBTRACT, TAPE_MULTIPLY
        TAPE_THEN_ADD, TAPE_THEN_SUBTRACT, TAPE_THEN_SUBTRACT_FROM, TAPE_THEN_MULTIPLY, TAPE_THEN_NEGATE
        TAPE_THEN_ADD_PRODUCT, TAPE_THEN_SUBTRACT_PRODUCT, TAPE_THEN_SUBTRACT_FROM_PRODUCT
        TAPE_FIRST_OTHER
    ctypedef struct tape_line:
        pass
    void run_tape(const tape_line* first, Py_ssize_t length, Py_ssize_t num_points, char* base, other_operation other)

cdef enum:
    DIVIDE = 12  # TAPE_FIRST_OTHER
    SQRT
    ABSOLUTE
    LESS
    LESS_EQUAL
    EQUAL
    WHERE
    MAXIMUM
    MINIMUM
    FIRST_UNARY
    FIRST_BINARY = 64

cdef unary_function unary_functions[FIRST_BINARY]
cdef binary_function binary_functions[8]

# Names are NumPy's. Those with "then" take the result of the instruction before as their first operand.
OPCODES = {
    "positive": TAPE_LOAD,
    "add": TAPE_ADD,
    "subtract": TAPE_SUBTRACT,
    "multiply": TAPE_MULTIPLY,
    "then_add": TAPE_THEN_ADD,
    "then_subtract": TAPE_THEN_SUBTRACT,
    "then_subtract_from": TAPE_THEN_SUBTRACT_FROM,
    "then_multiply": TAPE_THEN_MULTIPLY,
    "then_negative": TAPE_THEN_NEGATE,
    "then_add_product": TAPE_THEN_ADD_PRODUCT,
    "then_subtract_product": TAPE_THEN_SUBTRACT_PRODUCT,
    "then_subtract_from_product": TAPE_THEN_SUBTRACT_FROM_PRODUCT,
    "divide": DIVIDE,
    "sqrt": SQRT,
    "absolute": ABSOLUTE,
    "less": LESS,
    "less_equal": LESS_EQUAL,
    "equal": EQUAL,
    "where": WHERE,
    "maximum": MAXIMUM,
    "minimum": MINIMUM,
}


cdef double sign(double x) noexcept nogil:
    return 1.0 if x > 0 else -1.0 if x < 0 else x


cdef double floored_remainder(double x, double y) noexcept nogil:
    cdef double rest = math.fmod(x, y)
    return rest + y if rest != 0 and (rest < 0) != (y < 0) else rest


cdef add_unary(name, unary_function function):
    OPCODES[name] = len(OPCODES)
    unary_functions[OPCODES[name]] = function


cdef add_binary(name, int index, binary_function function):
    OPCODES[name] = FIRST_BINARY + index
    binary_functions[index] = function


add_unary("cbrt", math.cbrt)
add_unary("exp", math.exp)
add_unary("expm1", math.expm1)
add_unary("log", math.log)
add_unary("log1p", math.log1p)
add_unary("sin", math.sin)
add_unary("cos", math.cos)
add_unary("tan", math.tan)
add_unary("arcsin", math.asin)
add_unary("arccos", math.acos)
add_unary("arctan", math.atan)
add_unary("sinh", math.sinh)
add_unary("cosh", math.cosh)
add_unary("tanh", math.tanh)
add_unary("arcsinh", math.asinh)
add_unary("arccosh", math.acosh)
add_unary("arctanh", math.atanh)
add_unary("floor", math.floor)
add_unary("ceil", math.ceil)
add_unary("rint", math.rint)
add_unary("trunc", math.trunc)
add_unary("sign", sign)
add_binary("power", 0, math.pow)
add_binary("arctan2", 1, math.atan2)
add_binary("hypot", 2, math.hypot)
add_binary("remainder", 3, floored_remainder)


cdef cloned_void execute(int op, target out, operand a, operand b, operand c) noexcept nogil:
    cdef int i
    if op == DIVIDE:
        for i in range(LANES):
            out[i] = a[i] / b[i]
    elif op == SQRT:
        for i in range(LANES):
            out[i] = math.sqrt(a[i])
    elif op == ABSOLUTE:
        for i in range(LANES):
            out[i] = math.fabs(a[i])
    elif op == LESS:
        for i in range(LANES):
            out[i] = 1.0 if a[i] < b[i] else 0.0
    elif op == LESS_EQUAL:
        for i in range(LANES):
            out[i] = 1.0 if a[i] <= b[i] else 0.0
    elif op == EQUAL:
        for i in range(LANES):
            out[i] = 1.0 if a[i] == b[i] else 0.0
    elif op == WHERE:
        for i in range(LANES):
            out[i] = b[i] if a[i] != 0 else c[i]
    elif op == MAXIMUM:
        for i in range(LANES):
            out[i] = a[i] if a[i] >= b[i] or a[i] != a[i] else b[i]
    elif op == MINIMUM:
        for i in range(LANES):
            out[i] = a[i] if a[i] <= b[i] or a[i] != a[i] else b[i]
    else:
        call_library(op, out, a, b)


cdef void call_library(int op, double* out, const double* a, const double* b) noexcept nogil:
    cdef int i
    for i in range(LANES):
        out[i] = unary_functions[op](a[i]) if op < FIRST_BINARY else binary_functions[op - FIRST_BINARY](a[i], b[i])


cdef class Tape(Step):
    """Run `instructions` at each of `num_points` points.

    An instruction is an opcode and four (row, stride) pairs: the result, then the operands. At point q a pair means
    the register `row + q * stride`. The result must be a register other than the operands'. If it is of a sum, a
    difference or a product, and only for the next instruction, it may be (-1, 0): none.
    """

    cdef const int32_t[:, ::1] lines
    cdef Py_ssize_t num_points

    def __cinit__(self, instructions, Py_ssize_t num_points):
        code = np.array(instructions, dtype=np.int64)
        if code.ndim != 2 or code.shape[1] != 9 or not len(code) or not 0 < num_points < 2**23:
            raise ValueError("a tape needs a point, and an instruction of nine integers")
        ops, rows, strides = code[:, 0], code[:, 1::2], code[:, 2::2] * (num_points > 1)
        is_held = (rows[:, 0] == -1) & (strides[:, 0] == 0) & (ops < TAPE_FIRST_OTHER)
        is_known = set(ops.tolist()) <= set(OPCODES.values())
        if not is_known or np.count_nonzero(code < 0) > is_held.sum() or code.max() >= 2**23:
            raise ValueError("a tape has an unknown opcode or register")
        self.uses((rows + (num_points - 1) * strides).max(), 1)
        offsets = np.hstack([rows, strides]) * (LANES * sizeof(double))
        self.lines = np.ascontiguousarray(np.column_stack([ops, strides.any(axis=1), offsets]), np.int32)
        self.num_points = num_points

    cdef Status run(self, Chunk* chunk) noexcept nogil:
        cdef char* base = <char*>chunk.registers
        run_tape(<tape_line*>&self.lines[0, 0], self.lines.shape[0], self.num_points, base, <other_operation>execute)
        return DONE
