from collections.abc import Callable, Iterable
from typing import Any

from numpy import ndarray

from gridpy_ext.scatter import Scatter
from gridpy_ext.sparse_rows import RowRange

class PatternBuilder:
    ranges: tuple[RowRange, ...]
    def __init__(
        self,
        scatters: Iterable[Scatter],
        num_rows: int,
        num_columns: int,
        num_ranges: int,
        call_all: Callable[[list[Callable[[], Any]]], list[Any]],
        may_use_vectors: bool = True,
    ) -> None: ...
    def unblock(self) -> None: ...
    def finish(self) -> tuple[ndarray, ndarray]: ...
