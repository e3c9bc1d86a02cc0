"""Running the blocks of an assembly on several threads, with no two adding to one row at a time."""

import heapq
import os
import threading
from collections.abc import Callable, Iterator, Sequence
from typing import Any

import numpy as np

from gridpy.errors import ArgumentError

_chosen: int | None = None


def set_num_threads(count: int | None) -> None:
    """Assemble on up to `count` threads. None restores the default: see `num_threads`."""
    global _chosen
    if count is not None and (not isinstance(count, (int, np.integer)) or count < 1):
        raise ArgumentError(f"the number of threads must be a positive integer, not {count!r}")
    _chosen = None if count is None else int(count)


def num_threads() -> int:
    """What `set_num_threads` set, else GRIDPY_NUM_THREADS, else OMP_NUM_THREADS, else the number of CPUs allowed."""
    if _chosen is not None:
        return _chosen
    for name in ("GRIDPY_NUM_THREADS", "OMP_NUM_THREADS"):
        text = os.environ.get(name, "").split(",")[0].strip()
        if text.isdecimal() and int(text) > 0:
            return int(text)
        if text and name == "GRIDPY_NUM_THREADS":
            raise ArgumentError(f"{name} must be a positive integer, but is {text!r}")
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


def threads_for(num_shares: int) -> int:
    """How many threads to give work that is worth dividing in `num_shares`."""
    return min(num_threads(), num_shares) if num_shares > 1 else 1


def spread_out(count: int) -> np.ndarray:
    """`range(count)` by reversed bits. Blocks along a curve that are near in this order lie far apart."""
    keys = np.zeros(1, np.int64)
    while len(keys) < count:
        keys = np.concatenate([2 * keys, 2 * keys + 1])
    return keys[keys < count]


class _Queue:
    """Hands out each task once those that it follows are done, the earliest first."""

    def __init__(self, followers: Sequence[Sequence[int]]) -> None:
        self._followers, self._num_left = followers, len(followers)
        self._num_awaited = [0] * len(followers)
        for own in followers:
            for task in own:
                self._num_awaited[task] += 1
        self._ready = [task for task, count in enumerate(self._num_awaited) if not count]
        # `with` takes the lock itself: a Condition enters and exits in Python, where Ctrl-C would leave it locked.
        self._lock = threading.RLock()
        self._changed = threading.Condition(self._lock)
        self.errors: list[BaseException] = []

    def __iter__(self) -> Iterator[int]:
        """The tasks of one thread. Asking for the next says that the last is done."""
        done: Sequence[int] = ()
        while True:
            with self._lock:
                for task in done:
                    self._num_awaited[task] -= 1
                    if not self._num_awaited[task]:
                        heapq.heappush(self._ready, task)
                while not self._ready and self._num_left and not self.errors:
                    self._changed.wait()
                if not self._num_left or self.errors:
                    return
                task = heapq.heappop(self._ready)
                self._num_left -= 1
                if self._ready or not self._num_left:
                    self._changed.notify_all()
            yield task
            done = self._followers[task]

    def stop(self, error: BaseException) -> None:
        self.errors.append(error)
        with self._lock:
            self._changed.notify_all()


def run_in_threads(work: Callable[[Iterator[int]], None], followers: Sequence[Sequence[int]], count: int) -> None:
    """Call `work` on `count` threads, which share the tasks `range(len(followers))` between them as they come free.

    The later tasks in `followers[k]` wait until task k is done. An error or Ctrl-C stops each thread after its task.
    """
    if count <= 1:
        return work(iter(range(len(followers))))
    queue = _Queue(followers)

    def guarded() -> None:
        try:
            work(iter(queue))
        except BaseException as error:
            queue.stop(error)

    # Threads that live for one call leave nothing behind for a fork to break.
    threads = [threading.Thread(target=guarded) for _ in range(count - 1)]
    try:
        for thread in threads:
            thread.start()
    except BaseException as error:
        queue.stop(error)
    guarded()
    for thread in threads:
        while thread.is_alive():
            try:
                thread.join()
            except BaseException as error:  # Ctrl-C, or what another signal's handler raises
                queue.stop(error)
    if queue.errors:
        raise queue.errors[0]


def call_in_threads(functions: Sequence[Callable[[], Any]], count: int) -> list[Any]:
    """The results of independent `functions`, which are shared among up to `count` threads."""
    results: list[Any] = [None] * len(functions)

    def work(tasks: Iterator[int]) -> None:
        for task in tasks:
            results[task] = functions[task]()

    run_in_threads(work, [()] * len(functions), min(count, len(functions)))
    return results
