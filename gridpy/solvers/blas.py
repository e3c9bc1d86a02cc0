"""Keeping BLAS to one thread."""

import contextlib
import os
import threading
from collections.abc import Iterator
from typing import Any


class _Limit:
    """The setting belongs to the process, so of several threads the first to come makes it and the last undoes it."""

    def __init__(self) -> None:
        self._libraries: Any = None
        self._limiter: Any = None
        self._holders: list[int] = []
        self._lock = threading.Lock()

    @contextlib.contextmanager
    def held(self) -> Iterator[None]:
        with self._lock:
            if self._libraries is None:
                from threadpoolctl import ThreadpoolController

                self._libraries = ThreadpoolController().select(user_api="blas")
            self._limiter = self._limiter or self._libraries.limit(limits=1)
            self._holders.append(threading.get_ident())
        try:
            yield
        finally:
            with self._lock:
                self._holders.remove(threading.get_ident())
                if not self._holders:
                    self._limiter.restore_original_limits()
                    self._limiter = None

    def forget_other_threads(self) -> None:
        self._lock = threading.Lock()
        self._holders = [holder for holder in self._holders if holder == threading.get_ident()]


_limit = _Limit()
one_blas_thread = _limit.held
if hasattr(os, "register_at_fork"):
    os.register_at_fork(after_in_child=_limit.forget_other_threads)
