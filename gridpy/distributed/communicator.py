"""Ranks that talk through MPI, and that never wait for one that has failed or gone."""

import atexit
import contextlib
import importlib
import os
import pickle
import sys
import time
import traceback
import zlib
from collections.abc import Callable, Iterator
from typing import Any

import numpy as np

from gridpy.assembly import threads
from gridpy.errors import ArgumentError, GridpyError
from gridpy.geometry.ranks import Ranks

_LAUNCHER_VARIABLES = ("PMI_SIZE", "PMIX_RANK", "OMPI_COMM_WORLD_SIZE")
_FAILED, _FINISHED = -1, -2  # in place of the code of an operation
_EAGER_SECONDS = 1e-3  # after which a waiting rank sleeps, and leaves its core to the ranks it waits for
_PATIENT_SECONDS = 20.0  # after which a rank that failed in a library takes the others to be stuck in it
_known: list[tuple[Any, "MpiRanks"]] = []


def optional_module(name: str, user: str) -> Any:
    try:
        return importlib.import_module(name)
    except ImportError as error:
        raise GridpyError(
            f"{user} needs {name.split('.')[0]}, which cannot be imported ({error}). Install gridpy-fem[mpi]: "
            "docs/parallel.md tells how"
        ) from error


def _end_job(print_error: Callable[[], object]) -> None:
    world = sys.modules["mpi4py.MPI"].COMM_WORLD
    try:
        print(f"Rank {world.rank} of {world.size} ends the job:", file=sys.stderr)
        print_error()
        sys.stdout.flush()
        sys.stderr.flush()
        time.sleep(0.5)  # for the launcher to pass the message on
    finally:
        world.Abort(1)


class _AbortingHook:
    """Prints an error that nobody caught, and then ends the job: the other ranks would wait for ever."""

    def __init__(self) -> None:
        self._previous = sys.excepthook

    def __call__(self, *exception: Any) -> None:
        mpi = sys.modules.get("mpi4py.MPI")
        if mpi is None or not mpi.Is_initialized() or mpi.Is_finalized() or mpi.COMM_WORLD.size == 1:
            self._previous(*exception)
            return
        _end_job(lambda: self._previous(*exception))


def _abort_on_error() -> None:
    if not isinstance(sys.excepthook, _AbortingHook):
        sys.excepthook = _AbortingHook()


def abort_on_error_if_launched() -> None:
    """One rank may fail to read the mesh while the others already wait for it in `distribute`."""
    if any(name in os.environ for name in _LAUNCHER_VARIABLES):
        _abort_on_error()


class MpiRanks(Ranks):
    """Each operation starts with a roll call, which finds ranks that have failed, finished or gone another way."""

    def __init__(self, comm: Any) -> None:
        self.comm, self.rank, self.size = comm.Dup(), comm.rank, comm.size
        self._mpi = sys.modules["mpi4py.MPI"]

    def gather(self, value: Any) -> list[Any]:
        self.roll_call("gather")
        return self.comm.allgather(value)

    def any(self, flag: Any) -> bool:
        return self.roll_call("any", flag=bool(flag))

    def all(self, flag: Any) -> bool:
        return not self.roll_call("all", flag=not flag)

    @contextlib.contextmanager
    def together(self, communicates: bool = False) -> Iterator[None]:
        try:
            yield
        except Exception as error:
            if getattr(error, "_is_on_all_ranks", False):
                raise
            self.roll_call("", error, seconds=_PATIENT_SECONDS if communicates else np.inf)
        self.roll_call("together")

    def counts_from(self, counts: np.ndarray) -> np.ndarray:
        self.roll_call("counts")
        received = np.empty(self.size, np.int64)
        self.comm.Alltoall(counts.astype(np.int64), received)
        return received

    def exchange(self, sent: np.ndarray, sent_counts: np.ndarray, received_counts: np.ndarray) -> np.ndarray:
        self.roll_call(f"exchange {sent.dtype} {sent.shape[1:]}")
        sent, received = np.ascontiguousarray(sent), np.empty((received_counts.sum(), *sent.shape[1:]), sent.dtype)
        requests = []
        for start, array, counts in (self.comm.Irecv, received, received_counts), (self.comm.Isend, sent, sent_counts):
            ends = np.cumsum(counts)
            for rank in np.flatnonzero(counts).tolist():
                requests.append(start([array[ends[rank] - counts[rank] : ends[rank]], self._mpi.BYTE], rank, 0))
        self.wait(requests)
        return received

    def wait(self, requests: list[Any], seconds: float = np.inf) -> bool:
        """Whether the requests were completed in time."""
        start = time.perf_counter()
        while not self._mpi.Request.Testall(requests):
            waited = time.perf_counter() - start
            if waited > seconds:
                return False
            if waited < _EAGER_SECONDS and hasattr(os, "sched_yield"):
                os.sched_yield()  # the shortest sleep takes many times as long as a message
            else:
                time.sleep(min(waited / 20, 0.01))
        return True

    def _answer(self, code: int, flag: bool = False) -> tuple[Any, np.ndarray]:
        extremes = np.array([code, -code, flag], np.int64)
        return self.comm.Iallreduce(self._mpi.IN_PLACE, extremes, self._mpi.MAX), extremes

    def roll_call(
        self, operation: str, error: Exception | None = None, flag: bool = False, seconds: float = np.inf
    ) -> bool:
        """Whether any has the `flag`, if all are at `operation`. Else all raise, the lowest rank's `error` if any."""
        request, extremes = self._answer(zlib.crc32(operation.encode()) if error is None else _FAILED, flag)
        if not self.wait([request], seconds):
            _end_job(lambda: traceback.print_exception(error))
        highest, lowest = extremes[0], -extremes[1]
        if lowest == highest != _FAILED:
            return bool(extremes[2])
        if lowest == _FAILED:
            errors = self.comm.allgather(_portable(error))
            first = next(rank for rank, found in enumerate(errors) if found is not None)
            if error is None or (first != self.rank and type(error) is not type(errors[first])):
                error = errors[first]
                error.add_note(f"This happened on rank {first}")
        elif error is None:
            what = "has left the script" if lowest == _FINISHED else "is at another statement"
            error = _OutOfStepError(
                f"this needs every rank, but one {what}. Sums, point values, spaces, assembly, solves and output "
                "must be called on all ranks, not under `if rank == 0`"
            )
        vars(error)["_is_on_all_ranks"] = True
        raise error


class _OutOfStepError(GridpyError, RuntimeError):
    """The ranks do not run the same statements."""


def _portable(error: Exception | None) -> Any:
    """A copy that can be sent: the type and the message, without what else the error holds."""
    try:
        bare = error if error is None or isinstance(error, OSError) else type(error)(*error.args)
        return pickle.loads(pickle.dumps(bare))
    except Exception:
        return GridpyError(f"{type(error).__name__}: {error}")


def _finish() -> None:
    """Answer one last roll call, so that a rank that calls `sys.exit` is missed and not waited for."""
    if _known and not sys.modules["mpi4py.MPI"].Is_finalized():
        answers = [ranks._answer(_FINISHED) for _, ranks in _known]
        _known[0][1].wait([request for request, _ in answers])


def finish_first() -> None:
    """Put the last roll call before the exit handlers known so far: that of PETSc waits for all ranks."""
    atexit.unregister(_finish)
    atexit.register(_finish)


def ranks_for(comm: Any, user: str) -> MpiRanks:
    """The ranks of an mpi4py communicator, by default of all processes."""
    mpi = optional_module("mpi4py.MPI", user)
    comm = mpi.COMM_WORLD if comm is None else comm
    if not isinstance(comm, mpi.Intracomm) or comm == mpi.COMM_NULL:
        raise ArgumentError(f"comm must be a communicator of mpi4py, such as MPI.COMM_WORLD, not {comm!r}")
    launched = int(os.environ.get("PMI_SIZE") or os.environ.get("OMPI_COMM_WORLD_SIZE") or 1)
    if mpi.COMM_WORLD.size == 1 < launched:
        raise GridpyError(
            f"{launched} processes were launched, but each is alone: mpiexec and mpi4py belong to different MPIs"
        )
    for other, ranks in _known:
        if other == comm:
            return ranks
    _abort_on_error()
    finish_first()
    _share_cores(comm, mpi)
    _known.append((comm, MpiRanks(comm)))
    return _known[-1][1]


def _share_cores(comm: Any, mpi: Any) -> None:
    """Unless the user chose a number of threads, the ranks of one machine divide its cores."""
    machine = comm.Split_type(mpi.COMM_TYPE_SHARED)
    if threads._chosen is None and not {"GRIDPY_NUM_THREADS", "OMP_NUM_THREADS"} & set(os.environ) and machine.size > 1:
        threads.set_num_threads(max(1, min(threads.num_threads(), (os.cpu_count() or 1) // machine.size)))
    machine.Free()
