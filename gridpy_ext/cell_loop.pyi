from numpy import ndarray
from numpy.typing import ArrayLike

NUM_LANES: int

class Step: ...

class Gather(Step):
    def __init__(
        self,
        row: int,
        values: ndarray,
        ids: ndarray | None = None,
        start: int = 0,
        count: int = 1,
        cell_map: ndarray | None = None,
        fixed_values: ndarray | None = None,
        by_position: bool = False,
    ) -> None: ...

class CopyOut(Step):
    def __init__(self, rows: ArrayLike, column: int) -> None: ...

class RequireFinite(Step):
    def __init__(self, rows: ArrayLike) -> None: ...

def run_steps(
    steps: tuple[Step, ...], cells: ndarray, registers: ndarray, out: ndarray, first: int = 0, keeps_output: bool = True
) -> int: ...
