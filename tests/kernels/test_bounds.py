"""The kernels of the cell loop refuse whatever would take them outside their buffers."""

import numpy as np
import pytest

from gridpy_ext.cell_loop import NUM_LANES, CopyOut, Gather, RequireFinite, run_steps
from gridpy_ext.contraction import Contract, ContractTwice, Interpolate
from gridpy_ext.numbering import number_dofs
from gridpy_ext.ordering import block_followers
from gridpy_ext.scatter import AddToMatrix, AddToVector, Scatter
from gridpy_ext.sparsity import PatternBuilder
from gridpy_ext.tape import OPCODES, Tape
from gridpy_ext.transformation import FaceMatrices, Transform

VALUES, IDS = np.ones((3, 1)), np.array([[0, 1], [1, 2]], np.int32)
SOURCES, TABLE = np.arange(4, dtype=np.int32), np.ones((1, 1, 1, 1))


def run(step, cells=(0, 1), first=0):
    return run_steps((step,), np.array(cells), np.zeros((4, NUM_LANES)), np.ones((2, 8)), first)


def scatter(column_ids=IDS, columns=(0, 1, 0, 1), size=3, num_rows_done=3):
    made = Scatter(IDS.copy(), column_ids.copy(), [0, 2, 4], columns)
    builder = PatternBuilder([made], size, 3, 1, lambda functions: [f() for f in functions])
    builder.ranges[0].advance(num_rows_done)
    builder.finish()
    return made


def numbering(order=(0, 1), num_faces=3):
    local = np.array([[[0, 0, 1], [0, 1, 1]]], np.int32)
    return number_dofs(
        np.array(order), np.zeros(2, np.uint8), local, np.zeros((1, 2, 1), np.int32), [IDS], [None], [num_faces]
    )


def test_the_valid_calls_work():
    data = np.zeros(7)
    run(AddToMatrix(SOURCES, scatter(), data))
    assert data.tolist() == [1, 1, 1, 2, 1, 1, 1]
    assert run(Gather(0, VALUES, IDS, 0, 2)) == -1
    assert numbering()[0].tolist() == IDS.tolist()


@pytest.mark.parametrize(
    "call",
    [
        lambda: run(Gather(0, VALUES, IDS + 1, 0, 2)),
        lambda: run(Gather(0, VALUES, IDS - 1, 0, 2)),
        lambda: run(Gather(0, VALUES, IDS, 1, 2)),
        lambda: run(Gather(3, VALUES, IDS, 0, 2)),
        lambda: run(Gather(0, VALUES, IDS, 0, 2), cells=(0, 2)),
        lambda: run(Gather(0, VALUES, IDS, 0, 2), cells=(0, -1)),
        lambda: run(Gather(0, VALUES, IDS, 0, 2), cells=(0, 0, 0)),
        lambda: run(Gather(0, VALUES, IDS, 0, 2, np.array([0]))),
        lambda: run(Gather(0, VALUES, IDS.astype(np.int8))),
        lambda: run(Gather(0, VALUES[:1], by_position=True)),
        lambda: run(CopyOut([4], 0)),
        lambda: run(CopyOut([0], 8)),
        lambda: run(RequireFinite([-1])),
        lambda: run(None),
        lambda: run(Tape([[OPCODES["add"], 0, 0, 1, 1, 2, 0, 2, 0]], 4)),
        lambda: run(Tape([[99, 0, 0, 1, 0, 2, 0, 2, 0]], 1)),
        lambda: run(Tape([[OPCODES["sqrt"], -1, 0, 1, 0, 2, 0, 2, 0]], 1)),
        lambda: run(Tape([[OPCODES["add"], -1, 0, -1, 0, 2, 0, 2, 0]], 1)),
        lambda: run(Interpolate(np.ones((1, 4, 1)), 0, 1)),
        lambda: run(Contract([0], np.ones((1, 9)), 0)),
        lambda: run(Contract([0], np.ones((2, 1)), 0)),
        lambda: run(ContractTwice(TABLE, [[[0]]], TABLE, 0, 4)),
        lambda: run(Transform(FaceMatrices(IDS, [0], [np.eye(1)]), None, False, 0, 2, 1, 1, 1)),
        lambda: run(Transform(FaceMatrices(0 * IDS, [1], [np.eye(2)]), None, False, 0, 2, 1, 1, 1)),
        lambda: scatter(size=2),
        lambda: scatter(columns=(0, 1, 0, 2)),
        lambda: scatter(IDS + 1),
        lambda: Scatter(IDS.copy(), IDS.copy(), [0, 2, 4], [0, 1, 0, 1], 1),
        lambda: scatter(num_rows_done=2),
        lambda: AddToMatrix(SOURCES, scatter(), np.zeros(6)),
        lambda: AddToMatrix(SOURCES, Scatter(IDS.copy(), IDS.copy(), [0, 2, 4], [0, 1, 0, 1]), np.zeros(7)),
        lambda: AddToMatrix(SOURCES[:3], scatter(), np.zeros(7)),
        lambda: AddToMatrix(SOURCES - 1, scatter(), np.zeros(7)),
        lambda: AddToMatrix(SOURCES, scatter(IDS - 2), np.zeros(2), np.zeros((3, 1)), np.zeros((1, 1))),
        lambda: AddToMatrix(SOURCES, scatter(IDS - 2), np.zeros(2), np.zeros((2, 1)), np.zeros((2, 1))),
        lambda: AddToMatrix(SOURCES, scatter(IDS - 2), np.zeros(2), np.zeros((3, 1)), np.zeros((2, 2))),
        lambda: run(AddToMatrix(SOURCES, scatter(), np.zeros(7)), first=1),
        lambda: run(AddToMatrix(SOURCES, scatter(), np.zeros(7)), first=-1),
        lambda: run(AddToMatrix(SOURCES + 5, scatter(), np.zeros(7))),
        lambda: run(AddToVector(SOURCES[:2], IDS, np.zeros(2))),
        lambda: run(AddToVector(SOURCES[:2], IDS, np.zeros(3)), first=1),
        lambda: block_followers(IDS, 1, np.array([2])),
        lambda: block_followers(IDS, 0, np.array([0])),
        lambda: numbering(order=(0, 2)),
        lambda: numbering(num_faces=2),
    ],
)
def test_refused(call):
    with pytest.raises((IndexError, ValueError, TypeError)):
        call()
