"""Keeping results in ways that threads and `fork` cannot block."""

import functools
from collections.abc import Callable, Hashable
from typing import TYPE_CHECKING, Any

__all__: list[str] = []

if TYPE_CHECKING:
    from functools import cached_property as cached_property
else:

    class cached_property(functools.cached_property):
        """Without the lock of Python 3.11's, which a forked child may inherit held. Of two results, the first stays."""

        def __get__(self, instance: Any, owner: Any = None) -> Any:
            return self if instance is None else instance.__dict__.setdefault(self.attrname, self.func(instance))


class RecentResults:
    """Forgets a result that has not been asked for in `num_rounds` to twice as many rounds."""

    def __init__(self, num_rounds: int) -> None:
        self._num_rounds, self._round = num_rounds, 0
        self._recent: dict[Hashable, Any] = {}
        self._older: dict[Hashable, Any] = {}

    def get(self, key: Hashable, compute: Callable[[], Any]) -> Any:
        found = self._recent.get(key)
        if found is None:
            found = self._older.get(key)
            found = self._recent.setdefault(key, compute() if found is None else found)
        return found

    def end_round(self) -> None:
        self._round += 1
        if self._round >= self._num_rounds:
            self._older, self._recent, self._round = self._recent, {}, 0
