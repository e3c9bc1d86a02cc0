"""The tables and plots of docs/performance.md, from the suite's results."""

import itertools
import re
from pathlib import Path
from typing import Any

from cases import CASES
from matplotlib.figure import Figure
from matplotlib.ticker import LogLocator, NullFormatter
from workers import RUNS

NAMES = {"gridpy": "gridpy", "dolfinx": "DOLFINx", "fenics": "FEniCS", "ngsolve": "NGSolve", "skfem": "scikit-fem"}
MARKERS = "osD^v"
TIMINGS = {"from_scratch": "from scratch", "in_place": "in place"}


def _rows(case: dict[str, Any], **wanted: Any) -> list[dict[str, Any]]:
    return [row for row in case["rows"] if wanted.items() <= row.items()]


def _table(header: list[str], lines: list[list[str]]) -> str:
    return (
        "\n".join(f"| {' | '.join(line)} |" for line in [header, ["---"] * len(header), *lines])
        if lines
        else "Not measured."
    )


def _comparison(cases: list[dict[str, Any]]) -> str:
    lines = []
    for case in cases:
        ours, *peers = sorted(_rows(case, is_compared=True), key=lambda row: row["library"] != "gridpy")
        line = [case["title"], f"{ours['cells']:,}", f"{ours['dofs']:,}"]
        for key, text in (("from_scratch", "{:.3f} s"), ("in_place", "{:.3f} s"), ("peak_mib", "{:.0f} MiB")):
            best = min(peers, key=lambda row, key=key: row[key], default=None)
            ratio = f", **{best[key] / ours[key]:.1f}×** {NAMES[best['library']]}" if best else ""
            line.append(text.format(ours[key]) + ratio)
        lines.append(line)
    return _table(["Case", "Cells", "Dofs", "From scratch", "In place", "Peak memory"], lines)


def _growth(cases: list[dict[str, Any]]) -> str:
    lines = []
    for case in cases:
        if len(rows := _rows(case, library="gridpy")) > 1 and rows[-1]["cells"] > 10**6:
            small, large = rows[-2:]
            per_cell = [[1e9 * row[key] / row["cells"] for row in (small, large)] for key in TIMINGS]
            cells = f"{small['cells']:,} → {large['cells']:,}"
            lines.append([case["title"], cells, *(f"{a:,.0f} → {b:,.0f} ns, {b / a:.2f}×" for a, b in per_cell)])
    return _table(["Case", "Cells", "From scratch, per cell", "In place, per cell"], lines)


def _threads(figures: dict[str, Any]) -> str:
    lines = [
        [
            title if not k else "",
            name.replace("_", " "),
            f"**{timing['median_gain']:.2f}×**",
            f"{one:.3f} → {two:.3f} s, {one / two:.2f}×",
        ]
        for title, timings in figures.items()
        for k, (name, timing) in enumerate(timings.items())
        for one, two in [(timing["least_on_one"], timing["least_on_two"])]
    ]
    return _table(["Case", "Timing", "Median gain", "Least times"], lines)


def _solutions(cases: list[dict[str, Any]]) -> str:
    lines = []
    for case in cases:
        for ours in _rows(case, library="gridpy"):
            peers = [row for row in _rows(case, cells=ours["cells"]) if row is not ours]
            for row in [ours, *sorted(peers, key=lambda row: row["to_solution"])]:
                problem = [case["title"], f"{row['dofs']:,}"] if row is ours else ["", ""]
                ratio = "" if row is ours else f", **{row['to_solution'] / ours['to_solution']:.1f}×**"
                ratio += "" if row["runs"] == RUNS else f" ({row['runs']} of {RUNS} runs)"
                figures = f"{row['defect']:.0e}", f"{row['to_solution']:.2f} s{ratio}", f"{row['peak_mib']:.0f} MiB"
                lines.append([*problem, f"{NAMES[row['library']]}, {row['method']}", str(row["iterations"]), *figures])
    return _table(["Problem", "Dofs", "Solver", "Iterations", "Relative residual", "Time", "Peak memory"], lines)


def _budget(cases: list[dict[str, Any]]) -> str:
    titles: dict[float, list[str]] = {}
    for case in cases:
        titles.setdefault(case["budget"], []).append(case["title"])
    usual = max(titles, key=lambda budget: len(titles[budget]), default=None)
    others = "".join(f", and {budget:g} s for {'; '.join(titles[budget])}" for budget in titles if budget != usual)
    return f"Here `--budget` was {usual:g} s{others}." if titles else "Not measured."


def _overheads(figures: dict[str, Any] | None) -> str:
    if not figures:
        return "Not measured."
    median, least = (1e3 * figures["small_jacobian"][key] for key in ("median", "least"))
    memory = [
        [f"Memory allocated while re-assembling P2 Poisson on {int(cells):,} cells", f"{mib:.2f} MiB"]
        for cells, mib in figures["working_mib"].items()
    ]
    lines = [
        ["A new process that imports gridpy and solves Poisson on 100 cells", f"{figures['start_gridpy']:.2f} s"],
        ["A new process that only imports `scipy.sparse.linalg`", f"{figures['start_scipy']:.2f} s"],
        [
            "Re-assembling a neo-Hookean Jacobian on 108 P1 tetrahedra",
            f"{median:.1f} ms (median), {least:.1f} ms (least)",
        ],
    ]
    return _table(["What", "Takes"], lines + memory)


def _draw(axis: Any, case: dict[str, Any], key: str, as_ratio: bool) -> None:
    ours = {row["cells"]: row[key] if as_ratio else 1 for row in _rows(case, library="gridpy")}
    for index, (library, name) in enumerate(NAMES.items()):
        rows, style = _rows(case, library=library), {"color": f"C{index}", "marker": MARKERS[index], "markersize": 5}
        cells, values = [row["cells"] for row in rows], [row[key] / ours[row["cells"]] for row in rows]
        is_full = [row["runs"] == RUNS for row in rows]
        axis.loglog(cells, values, markerfacecolor="white", **style)
        axis.loglog(cells, values, markevery=is_full or None, label=name, **style | {"linestyle": ""})
    axis.set_title(f"{case['title']}, {TIMINGS[key]}", fontsize=10)
    axis.yaxis.set_major_locator(LogLocator(subs=(1, 2, 5) if as_ratio else (1,)))
    axis.yaxis.set_major_formatter("{x:g}×" if as_ratio else "{x:g} s")
    axis.yaxis.set_minor_formatter(NullFormatter())
    axis.xaxis.set_minor_formatter(NullFormatter())
    axis.grid(alpha=0.3)


def _plot(cases: list[dict[str, Any]], path: Path, as_ratio: bool) -> None:
    """A row for each problem, with both timings on each of its meshes."""
    problems: dict[str, list[dict[str, Any]]] = {}
    for case in cases:
        problems.setdefault(case["title"].partition(",")[0], []).append(case)
    figure = Figure(figsize=(11, 2.6 * len(problems) + 0.6), layout="constrained")
    columns = len(TIMINGS) * max(map(len, problems.values()))
    grid = figure.subplots(len(problems), columns, squeeze=False, sharex="row", sharey="row")
    for axes, meshes in zip(grid, problems.values(), strict=True):
        for axis, (key, case) in zip(axes, itertools.product(TIMINGS, meshes), strict=False):
            _draw(axis, case, key, as_ratio)
    figure.supxlabel("cells")
    figure.supylabel("time over gridpy’s" if as_ratio else "time")
    figure.legend(*grid[0, 0].get_legend_handles_labels(), loc="outside upper center", ncols=len(NAMES))
    figure.savefig(path, dpi=90)


def write_report(results: dict[str, Any], page: Path) -> None:
    """Replace what stands between each `<!-- name -->` of the page and the next `<!-- end -->`."""
    assemblies = [case for name, case in results["cases"].items() if not CASES[name].solvers]
    solutions = [case for name, case in results["cases"].items() if CASES[name].solvers]
    versions = {row["library"]: row["version"] for case in assemblies + solutions for row in case["rows"]}
    libraries = ", ".join(f"{name} {versions[library]}" for library, name in NAMES.items() if library in versions)
    sections = {
        "setting": f"Measured on {results['processor']}, with {libraries}.",
        "comparison": _comparison(assemblies),
        "budget": _budget(assemblies),
        "solutions": _solutions(solutions),
        "growth": _growth(assemblies),
        "threads": _threads(results.get("threads", {})),
        "overheads": _overheads(results.get("overheads")),
    }
    text = page.read_text(encoding="utf-8")
    pattern = re.compile(r"(<!-- (\w+) -->\n).*?(<!-- end -->)", re.DOTALL)
    page.write_text(
        pattern.sub(lambda found: f"{found[1]}\n{sections[found[2]]}\n\n{found[3]}", text), encoding="utf-8"
    )
    if swept := [case for case in assemblies if len(_rows(case, library="gridpy")) > 1]:
        (page.parent / "images").mkdir(exist_ok=True)
        _plot(swept, page.parent / "images" / "assembly-times.png", as_ratio=False)
        _plot(swept, page.parent / "images" / "assembly-ratios.png", as_ratio=True)
