"""What a second thread gains: `python thread_gain.py PROBLEM ORDER MESH`. Prints JSON.

One thread and two take turns. The control is work that shares nothing, and shows what the machine's second core gives.
"""

import hashlib
import json
import sys
from concurrent.futures import ThreadPoolExecutor

import numpy as np
from harness import LARGEST_DEFECT, Mesh, read_mesh, timed
from with_gridpy import build

import gridpy as gp

ROUNDS = 30
_HASHED = bytes(2**19)


def control() -> None:
    with ThreadPoolExecutor(gp.num_threads()) as pool:
        list(pool.map(hashlib.sha256, [_HASHED] * 64))


def seconds_on(count: int, task) -> float:
    gp.set_num_threads(count)
    return timed(task)[1]


def summary(pairs: np.ndarray) -> dict[str, float]:
    one, two = pairs.T
    return {"least_on_one": one.min(), "least_on_two": two.min(), "median_gain": np.median(one / two)}


if __name__ == "__main__":
    problem, order, mesh = sys.argv[1], int(sys.argv[2]), read_mesh(sys.argv[3])
    build(problem, order, Mesh(2))
    system = build(problem, order, mesh)
    tasks = {
        "from_scratch": lambda: build(problem, order, mesh),
        "first_assembly": system.assemble_anew,
        "in_place": system.reassemble,
        "control": control,
    }
    seconds = np.array(
        [[[seconds_on(count, task) for count in (1, 2)] for task in tasks.values()] for _ in range(ROUNDS)]
    )
    if not (defect := system.defect()) < LARGEST_DEFECT:
        sys.exit(f"the assembly on two threads is wrong: its defect is {defect:.1e}")
    print(json.dumps({name: summary(seconds[:, k]) for k, name in enumerate(tasks)}))
