from numpy import ndarray
from numpy.typing import ArrayLike

from gridpy_ext.cell_loop import Step

class AddToVector(Step):
    def __init__(self, sources: ArrayLike, row_ids: ndarray, vector: ndarray) -> None: ...

class Scatter:
    def __init__(self, row_ids: ndarray, column_ids: ndarray, row_starts: ArrayLike, columns: ArrayLike) -> None: ...

class AddToMatrix(Step):
    def __init__(
        self,
        sources: ArrayLike,
        scatter: Scatter,
        data: ndarray,
        vector: ndarray | None = None,
        fixed_values: ndarray | None = None,
    ) -> None: ...
