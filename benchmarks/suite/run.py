"""Times gridpy and its peers, checks every answer, and writes benchmarks/results.json and docs/performance.md.

    python benchmarks/suite/run.py [CASE ...] [--peer dolfinx=/path/to/python ...] [--quick]

A peer that this interpreter can import runs without being named. Cases that are not named keep their last results.
"""

import argparse
import importlib.util
import json
import math
import os
import platform
import shutil
import sys
import time
from pathlib import Path
from typing import Any

from cases import CASES, GROWTH, ROOT, THREADED, Case, mesh_of, poisson_work
from workers import HERE, CaseError, Job, Row, measure, run_script

RESULTS = HERE.parent / "results.json"
MODULES = {"skfem": "skfem", "fenics": "dolfin", "ngsolve": "ngsolve", "dolfinx": "dolfinx"}
TIMINGS = ("from_scratch", "in_place", "to_solution")
QUICK_SIZE = 5


def jobs_at(case: Case, size: int, earlier: list[Row], options: argparse.Namespace) -> list[Job]:
    """gridpy's job and the peers'. Away from the size in the table, a peer must be expected to keep the budget."""
    (mesh, cells), jobs = mesh_of(case, size, options.meshes), []
    for library, *method in case.solvers or [(library,) for library in (*MODULES, "gridpy")]:
        per_cell = [row.get("from_scratch", math.inf) / row["cells"] for row in earlier if row["library"] == library]
        is_wanted = (
            library == "gridpy" or size == case.compared_at or not per_cell or per_cell[-1] * cells <= options.budget
        )
        if library in options.pythons and is_wanted:
            row = {"library": library, "cells": cells, "is_compared": size == case.compared_at}
            row |= {"method": method[0]} if method else {}
            jobs.append(Job(options.pythons[library], (case.problem, case.order, mesh, *method), row))
    return jobs


def check_agreement(case: Case, rows: list[Row]) -> None:
    """Check the rows of one mesh against each other."""
    if len({row["dofs"] for row in rows}) > 1:
        raise CaseError(f"the numbers of dofs differ: {[(row['library'], row['dofs']) for row in rows]}")
    if case.solvers:
        works = [row["work"] for row in rows]
        if not math.isclose(min(works), max(works), rel_tol=1e-7):
            raise CaseError(f"the solutions differ: {[(row['library'], row['work']) for row in rows]}")
        # A Galerkin solution's work falls short of the exact one by the square of its error in energy.
        if case.problem == "poisson" and not 0 < 1 - works[0] / poisson_work() < 200 / rows[0]["cells"] ** (4 / 3):
            raise CaseError(f"the integral of the solution is {works[0]}, not {poisson_work()}")


def show(rows: list[Row]) -> None:
    """Print the rows of one mesh."""
    ours = next(row for row in rows if row["library"] == "gridpy")
    for row in rows:
        times = (
            f"{row[key]:8.3f} s {key.replace('_', ' ')} ({row[key] / ours[key]:4.1f}x)" for key in TIMINGS if key in row
        )
        name = f"{row['library']} {row.get('method', '')}"
        print(
            f"  {name:15}{row['cells']:8} cells",
            *times,
            f"{row['peak_mib']:5.0f} MiB, {row['runs']} run(s)",
            flush=True,
        )


def run_case(case: Case, options: argparse.Namespace) -> dict[str, Any]:
    sizes = [size for size in case.sizes if size <= max(options.largest, case.compared_at)]
    together = [size for size in sizes if size in GROWTH]
    rows: list[Row] = []
    for group in [[size] for size in sizes if size not in together] + [together] * bool(together):
        jobs = [jobs_at(case, size, rows, options) for size in group]
        # gridpy comes last at the first size and first at the second, so that its two runs are next to each other.
        measured = measure(jobs[0] + [job for more in jobs[1:] for job in reversed(more)], options.budget)
        for cells in sorted({row["cells"] for row in measured}):
            of_mesh = [row for row in measured if row["cells"] == cells]
            show(of_mesh)
            check_agreement(case, of_mesh)
        rows += measured
    return {"title": case.title, "budget": options.budget, "rows": rows}


def run_threads(cases: dict[str, Case], options: argparse.Namespace) -> dict[str, Row]:
    results = {}
    for case in map(cases.get, THREADED):
        mesh = mesh_of(case, case.compared_at, options.meshes)[0]
        results[case.title] = timings = run_script("thread_gain.py", case.problem, case.order, mesh)
        gains = (f"{timing['median_gain']:.2f}x {name.replace('_', ' ')}" for name, timing in timings.items())
        print(f"  {case.title}: two threads give", ", ".join(gains), flush=True)
    return results


def processor() -> str:
    info = Path("/proc/cpuinfo")
    names = [line for line in info.read_text().splitlines() if line.startswith("model name")] if info.exists() else []
    return f"{names[0].partition(':')[2].strip() if names else platform.processor()}, {os.cpu_count()} cores"


def parse_options() -> argparse.Namespace:
    names = [*CASES, "threads", "overheads"]
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("cases", nargs="*", metavar="CASE", help=f"of {', '.join(names)}; by default all")
    parser.add_argument("--peer", action="append", default=[], metavar="NAME=PYTHON", help=", ".join(MODULES))
    parser.add_argument(
        "--budget", type=float, default=2, help="seconds that a run of a peer may take outside the tables"
    )
    parser.add_argument("--largest", type=int, default=GROWTH[1], help=f"size to stop at: {GROWTH[0]} is 200,000 cells")
    parser.add_argument("--meshes", type=Path, default=ROOT / "build" / "meshes", help="where the meshes are kept")
    parser.add_argument("--quick", action="store_true", help="check the answers on small meshes, and write nothing")
    parser.add_argument("--report", action="store_true", help="measure nothing, and write the page from the JSON")
    options = parser.parse_args()
    peers = {peer: sys.executable for peer, module in MODULES.items() if importlib.util.find_spec(module)}
    peers |= dict(peer.partition("=")[::2] for peer in options.peer)
    if unknown := (set(options.cases) - set(names)) | (set(peers) - set(MODULES)):
        parser.error(f"unknown cases or peers: {', '.join(sorted(unknown))}")
    if missing := [python for python in peers.values() if not shutil.which(python)]:
        parser.error(f"no such interpreter: {missing[0]!r}")
    options.pythons = peers | {"gridpy": sys.executable}
    options.cases = [] if options.report else options.cases or (names[:-1] if options.quick else names)
    return options


def main() -> None:
    options, cases, failed = parse_options(), CASES, []
    if options.quick:
        cases = {name: case._replace(sizes=(QUICK_SIZE,), compared_at=QUICK_SIZE) for name, case in CASES.items()}
    results = json.loads(RESULTS.read_text(encoding="utf-8")) if RESULTS.exists() else {}
    if options.cases and results.get("processor") != processor():
        results = {"processor": processor(), "cases": {}}
    start = time.perf_counter()
    for name in options.cases:
        print(f"{name}, after {time.perf_counter() - start:.0f} s", flush=True)
        try:
            if name in cases:
                results["cases"][name] = run_case(cases[name], options)
            else:
                results[name] = run_threads(cases, options) if name == "threads" else run_script("overheads.py")
        except CaseError as error:  # the other cases are still worth having
            print(error, file=sys.stderr)
            failed.append(name)
            (results["cases"] if name in cases else results).pop(name, None)
        results["cases"] = {key: results["cases"][key] for key in cases if key in results["cases"]}
        if not options.quick:
            RESULTS.write_text(json.dumps(results, indent=1, ensure_ascii=False) + "\n", encoding="utf-8")
    if not options.quick:
        from report import write_report

        write_report(results, ROOT / "docs" / "performance.md")
    if failed:
        sys.exit(f"failed: {', '.join(failed)}")


if __name__ == "__main__":
    main()
