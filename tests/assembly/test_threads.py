"""Assembly on several threads: no race, no hang, and the same bits."""

import gc
import itertools
import multiprocessing
import sys
import threading
import time
from collections import defaultdict
from concurrent.futures import ThreadPoolExecutor
from functools import partial

import numpy as np
import pytest
from meshes import scrambled, unit_model
from scipy.sparse import csr_array

import gridpy as gp
from gridpy import dot, grad
from gridpy.assembly import pattern
from gridpy.assembly.threads import run_in_threads, spread_out
from gridpy_ext.ordering import block_followers


def large_system(_=None):
    model = scrambled(unit_model("tetra", 16))
    V, dx = gp.FESpace(model, gp.ReferenceFE(gp.lagrangian, float, 2), dirichlet_tags="xmin"), gp.Measure(model, 2)
    op = gp.AffineFEOperator(lambda u, v: dot(grad(u), grad(v)) * dx, lambda v: v * dx, gp.TrialFESpace(V, 1), V)
    return np.concatenate([op.matrix.data, op.vector])


@pytest.fixture
def restores_threads():
    yield
    gp.set_num_threads(None)


@pytest.mark.filterwarnings("ignore:.*fork:DeprecationWarning")
def test_threads_give_the_same_bits_however_many_they_are(restores_threads):
    gp.set_num_threads(1)
    serial = large_system()
    gp.set_num_threads(3)
    threaded = large_system()
    assert np.array_equal(threaded, serial)
    with ThreadPoolExecutor(3) as pool:
        assert all(np.array_equal(result, threaded) for result in pool.map(large_system, range(3)))
    if "fork" in multiprocessing.get_all_start_methods():
        with multiprocessing.get_context("fork").Pool(1) as pool:
            assert np.array_equal(pool.apply_async(large_system).get(60), threaded)


@pytest.mark.parametrize("count", [2, 3, 8])
def test_each_row_sees_its_blocks_in_one_order(count):
    rng = np.random.default_rng(0)
    ids = np.arange(4005)[:, None] // 2 + rng.integers(-20, 20, (4005, 4))
    order, pauses = spread_out(401), rng.uniform(0, 2e-4, 401)
    assert sorted(order) == list(range(401))
    rows = [{row for row in ids[10 * block : 10 * block + 10].flat if row >= 0} for block in order]
    seen = defaultdict(list)

    def work(tasks):
        for task in tasks:
            for _ in range(2):
                for row in rows[task]:
                    seen[row].append(task)
                time.sleep(pauses[task])

    run_in_threads(work, block_followers(ids, 10, order), count)
    for row in range(ids.max() + 1):
        assert seen[row] == [task for task in range(401) if row in rows[task] for _ in range(2)]


@pytest.mark.parametrize("error", [KeyboardInterrupt, ValueError])
def test_an_error_stops_every_thread(error):
    started, before = [], threading.active_count()

    def work(tasks):
        for task in tasks:
            started.append(task)
            if task == 5:
                raise error

    with pytest.raises(error):
        run_in_threads(work, [[k + 1] for k in range(99)] + [[]], 4)
    assert started == list(range(6))
    assert threading.active_count() == before


@pytest.mark.parametrize("may_use_vectors", [True, False])
@pytest.mark.parametrize(("count", "dtype"), [(1, np.int32), (2, np.int64), (5, np.int32)])
def test_patterns_with_long_rows_match_scipy(count, dtype, may_use_vectors, restores_threads, monkeypatch):
    monkeypatch.setattr(pattern, "PatternBuilder", partial(pattern.PatternBuilder, may_use_vectors=may_use_vectors))
    monkeypatch.setattr(pattern, "_ENTRIES_FOR_A_THREAD", 1)
    monkeypatch.setattr(pattern, "_ROWS_BETWEEN_SIGNALS", 7)
    gp.set_num_threads(count)
    rng, terms, expected = np.random.default_rng(count), [], 0
    for num_cells, height, width in ((3000, 3, 4), (400, 2, 30), (50, 1, 1)):
        # Rows come in pairs that are alike, and a few of them have thousands of entries.
        nodes = (300 * rng.random((num_cells, height)) ** 4).astype(int) * 7 % 301 - 5
        rows, columns = np.hstack([2 * nodes, 2 * nodes + 1]), rng.integers(-3000, 50000, (num_cells, width))
        values = rng.integers(1, 9, (num_cells, 2 * height, width)).astype(float)
        terms.append((values, rows.astype(dtype), columns.astype(dtype)))
        i, j = np.broadcast_arrays(rows[:, :, None], columns[:, None, :])
        is_free = (i >= 0) & (j >= 0)
        expected = expected + csr_array((values[is_free], (i[is_free], j[is_free])), shape=(610, 50000))
    matrix = gp.assemble_matrix(terms, shape=(610, 50000))
    assert np.diff(matrix.indptr).max() > 2000
    for name in ("indptr", "indices", "data"):
        assert np.array_equal(getattr(matrix, name), getattr(expected, name))


def test_the_default_number_of_threads(monkeypatch):
    monkeypatch.setenv("OMP_NUM_THREADS", "3,2")
    monkeypatch.setenv("GRIDPY_NUM_THREADS", "5")
    assert gp.num_threads() == 5
    monkeypatch.delenv("GRIDPY_NUM_THREADS")
    assert gp.num_threads() == 3
    with pytest.raises(gp.GridpyError, match="positive"):
        gp.set_num_threads(0)


@pytest.fixture
def pauses_the_collector():
    """Its callbacks run at any moment, and would swallow an exception that is meant for the code under test."""
    gc.disable()
    yield
    gc.enable()


def test_ctrl_c_at_any_moment_leaves_no_thread_waiting(pauses_the_collector):
    """Python raises KeyboardInterrupt as a function begins, or as a call into C returns. Try each such moment."""

    def interrupted_at(moment, outcomes):
        caller, moments, has_left = threading.current_thread(), itertools.count(), threading.Event()

        def interrupt(frame, event, arg):
            if event in ("call", "c_return") and next(moments) == moment:
                raise KeyboardInterrupt

        def work(tasks):
            if threading.current_thread() is not caller:
                has_left.wait()
                return list(tasks)
            try:
                sys.setprofile(interrupt)
                list(tasks)
            finally:
                sys.setprofile(None)
                has_left.set()

        try:
            outcomes.append(run_in_threads(work, [[2], [], []], 2))
        except KeyboardInterrupt:
            outcomes.append("interrupted")

    outcomes = []
    while None not in outcomes:
        caller = threading.Thread(target=interrupted_at, args=(len(outcomes), outcomes), daemon=True)
        caller.start()
        caller.join(10)
        assert not caller.is_alive(), f"a hang at moment {len(outcomes)}"
    assert len(outcomes) > 10


@pytest.mark.filterwarnings("ignore:.*fork:DeprecationWarning")
@pytest.mark.skipif("fork" not in multiprocessing.get_all_start_methods(), reason="there is no fork")
def test_a_fork_while_another_thread_computes_a_lazy_property(monkeypatch):
    is_inside, may_go = threading.Event(), threading.Event()
    compute = gp.Grid.cell_order.func

    def slowly(grid):
        if not is_inside.is_set():
            is_inside.set()
            may_go.wait()
        return compute(grid)

    monkeypatch.setattr(gp.Grid.cell_order, "func", slowly)
    with ThreadPoolExecutor(1) as threads:
        in_parent = threads.submit(large_system)
        try:
            assert is_inside.wait(60)
            with multiprocessing.get_context("fork").Pool(1) as pool:
                in_child = pool.apply_async(large_system).get(60)
        finally:
            may_go.set()
    assert np.array_equal(in_child, in_parent.result())
