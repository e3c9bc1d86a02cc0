"""Runs workers by turns, so that times which are divided by each other see the machine in the same state."""

import contextlib
import json
import os
import subprocess
import sys
import tempfile
from collections.abc import Iterator
from pathlib import Path
from typing import Any, NamedTuple

from harness import LARGEST_DEFECT, REPLY, UNSUPPORTED

HERE = Path(__file__).resolve().parent
ONE_THREAD = dict.fromkeys(["OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS", "GRIDPY_NUM_THREADS"], "1")
RUNS = 4
OUTPACED = 2  # more than the machine's speed drifts

Row = dict[str, Any]


class CaseError(Exception):
    """A worker failed, or an answer is wrong."""


class Job(NamedTuple):
    python: str
    arguments: tuple[Any, ...]  # as the harness takes them
    row: Row  # the library and the number of cells, and whatever else is to be recorded


class Worker:
    """The process of one job, and the `row` of what it has reported."""

    def __init__(self, job: Job, stack: contextlib.ExitStack) -> None:
        self.row, self.runs = dict(job.row), []
        self._command = [job.python, str(HERE / f"with_{job.row['library']}.py"), *map(str, job.arguments)]
        self._errors = stack.enter_context(tempfile.TemporaryFile("w+"))  # noqa: SIM115
        streams = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE, "stderr": self._errors}
        self._process = stack.enter_context(
            subprocess.Popen(self._command, env=os.environ | ONE_THREAD, text=True, **streams)
        )
        stack.callback(self._process.kill)

    def _reply(self) -> Row:
        for line in self._process.stdout:
            if line.startswith(REPLY):
                return json.loads(line.removeprefix(REPLY))
        if self._process.wait() == UNSUPPORTED and "version" not in self.row:
            return {}
        self._errors.seek(0)
        raise CaseError(f"{' '.join(self._command)} ended with status {self._process.wait()}:\n{self._errors.read()}")

    def is_supported(self) -> bool:
        """Waits until the worker is ready."""
        self.row |= self._reply()
        return "version" in self.row

    def run(self) -> None:
        print(file=self._process.stdin, flush=True)
        self.runs.append(self._reply())

    def finish(self) -> Row:
        """The row, once the last run's answer has been checked."""
        self._process.stdin.close()
        self.row |= self._reply() | least(self.runs) | {"runs": len(self.runs)}
        if not self.row["defect"] < LARGEST_DEFECT:
            raise CaseError(f"{' '.join(self._command)} is wrong: its defect is {self.row['defect']:.1e}")
        return self.row


def least(runs: list[dict[str, float]]) -> dict[str, float]:
    return {timing: min(run[timing] for run in runs) for timing in runs[0]}


@contextlib.contextmanager
def _started(jobs: list[Job]) -> Iterator[list[Worker]]:
    with contextlib.ExitStack() as stack:
        workers = [Worker(job, stack) for job in jobs]
        yield [worker for worker in workers if worker.is_supported()]


def _is_outpaced(worker: Worker, workers: list[Worker]) -> bool:
    """Whether this is a peer that cannot be the best of its method at any timing, however often it runs."""
    peers = [other for other in workers if other.row["library"] != "gridpy"]
    peers = [peer for peer in peers if all(peer.row.get(key) == worker.row.get(key) for key in ("cells", "method"))]
    return worker in peers and all(
        seconds > OUTPACED * min(least(peer.runs)[timing] for peer in peers)
        for timing, seconds in least(worker.runs).items()
    )


def measure(jobs: list[Job], patience: float) -> list[Row]:
    """A row for each job that its library supports. An outpaced peer whose run takes over `patience` seconds stops."""
    with _started(jobs) as workers:
        running = workers
        for _ in range(RUNS):
            for worker in running:
                worker.run()
            running = [w for w in running if sum(least(w.runs).values()) <= patience or not _is_outpaced(w, workers)]
        return [worker.finish() for worker in workers]


def run_script(name: str, *arguments: Any) -> Row:
    """The JSON that one of the suite's scripts prints."""
    command = [sys.executable, str(HERE / name), *map(str, arguments)]
    done = subprocess.run(command, env=os.environ | ONE_THREAD, capture_output=True, text=True)
    if done.returncode:
        raise CaseError(done.stderr)
    return json.loads(done.stdout.splitlines()[-1])
