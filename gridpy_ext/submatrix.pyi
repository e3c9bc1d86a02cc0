import numpy as np

def select_block(
    indptr: np.ndarray,
    indices: np.ndarray,
    rows: np.ndarray,
    column_ids: np.ndarray,
    extra_indptr: np.ndarray,
    extra_indices: np.ndarray,
    with_diagonal: bool,
) -> tuple[np.ndarray, np.ndarray, np.ndarray, np.ndarray, np.ndarray, np.ndarray]: ...
def copy_runs(values: np.ndarray, runs: np.ndarray, out: np.ndarray) -> None: ...
