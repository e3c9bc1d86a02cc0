import os
import subprocess
import sys
from xml.etree import ElementTree

import meshio
import numpy as np
import pytest
import pyvista
from cellmaps import bent, swirl
from meshes import KINDS, scrambled, unit_model
from sampled import lagrange, random_function

import gridpy as gp


@pytest.fixture
def written(tmp_path):
    return lambda *args, **options: pyvista.read(gp.writevtk(args[0], tmp_path / "out", *args[1:], **options))


def inside_cells(grid, name):
    """A random point in each cell, and the array there, both by VTK's shape functions."""
    from vtkmodules.vtkCommonCore import reference

    rng, points, values = np.random.default_rng(1), [], []
    for i in range(grid.n_cells):
        cell = grid.GetCell(i)
        ids = [cell.GetPointId(k) for k in range(cell.GetNumberOfPoints())]
        x, weights = [0.0] * 3, [0.0] * len(ids)
        cell.EvaluateLocation(reference(0), rng.uniform(0.05, 0.3, 3), x, weights)
        points.append(x)
        values.append(np.array(weights) @ grid.point_data[name][ids])
    return np.array(points), np.array(values)


def quadratic(x):
    return 1 + x[0] * x[-1] - 2 * x[0] ** 2 + x[len(x) // 2] * (x[0] + 3)


@pytest.mark.parametrize("kind", KINDS)
def test_probing_a_quadratic_field_is_exact(kind, written):
    model = scrambled(unit_model(kind, 2))
    dim = model.num_cell_dims
    points = np.random.default_rng(0).random((50, 3)) * (np.arange(3) < dim)
    for field in (gp.interpolate(quadratic, gp.FESpace(model, lagrange(2))), quadratic):
        grid = written(gp.Triangulation(model), {"u": field})
        probed = pyvista.PolyData(points).sample(grid, tolerance=1e-12)
        np.testing.assert_allclose(probed["u"], quadratic(points[:, :dim].T), atol=1e-9)
        assert grid.n_points == 5**dim


@pytest.mark.parametrize(("order", "geometry"), [(1, 1), (3, 2), (2, 3), (5, 1)])
@pytest.mark.parametrize("kind", KINDS)
def test_any_function_is_exact_in_any_cell(kind, order, geometry, written):
    model = bent(scrambled(unit_model(kind, 1 + (kind in ("line", "mixed")))), swirl, geometry)
    uh = random_function(gp.FESpace(model, lagrange(order)))
    for grid in (written(model, {"u": uh}), gp.to_pyvista(model, {"u": uh})):
        points, values = inside_cells(grid, "u")
        np.testing.assert_allclose(values, uh(points[:, : model.num_cell_dims]), atol=1e-9)


@pytest.mark.parametrize("kind", ["tetra", "hexahedron", "wedge"])
def test_mirrored_cells_have_a_positive_volume(kind, written):
    sizes = written(gp.Triangulation(scrambled(unit_model(kind, 2)))).compute_cell_sizes()["Volume"]
    assert sizes == pytest.approx(1 / len(sizes))


def test_discontinuous_fields_stay_so(written):
    model = scrambled(unit_model("mixed", 3))
    Ω, uh = gp.Triangulation(model), random_function(gp.FESpace(model, lagrange(2)))
    fields = {
        "dg": random_function(gp.FESpace(model, lagrange(1), conformity="L2")),
        "gradient": gp.grad(uh),
        "flux": random_function(gp.FESpace(model, gp.ReferenceFE(gp.raviart_thomas, float, 1))),
        "cells": gp.CellField(np.arange(model.num_cells), Ω),
    }
    for field in fields.values():
        points, values = inside_cells(written(Ω, {"f": field}), "f")
        np.testing.assert_allclose(values[:, :2] if values.ndim > 1 else values, field(points[:, :2]), atol=1e-11)


@pytest.mark.parametrize("kind", KINDS)
def test_boundaries_and_skeletons(kind, written):
    model = scrambled(unit_model(kind, 2))
    uh, dim = gp.interpolate(quadratic, gp.FESpace(model, lagrange(2))), model.num_cell_dims
    Γ, Λ = gp.BoundaryTriangulation(model), gp.SkeletonTriangulation(model)
    for domain, field in ((Γ, uh), (Λ, uh), (Λ, gp.mean(uh) + gp.jump(uh))):
        points, values = inside_cells(written(domain, {"u": field}), "u")
        assert len(values) == domain.num_cells
        np.testing.assert_allclose(values, quadratic(points[:, :dim].T), atol=1e-12)
    points, normals = inside_cells(written(Γ, {"n": gp.normal_vector(Γ)}), "n")
    np.testing.assert_allclose(((points - 0.5) * normals).sum(axis=1), 0.5)
    with pytest.raises(gp.FormError, match="field 'g'.*two values"):
        written(Λ, {"g": gp.grad(uh)})


@pytest.mark.parametrize("order", [1, 2])
def test_periodic_cells_are_not_wrapped_around(order, written):
    model = gp.CartesianDiscreteModel((0, 1, 0, 1), (2, 3), isperiodic=(True, True))
    uh = random_function(gp.FESpace(model, lagrange(order)))
    for domain in (gp.Triangulation(model), gp.BoundaryTriangulation(model, ["xmin", "xmax"])):
        grid = written(domain, {"u": uh})
        points, values = inside_cells(grid, "u")
        np.testing.assert_allclose(values, uh(points[:, :2]), atol=1e-12)
        assert grid.bounds[:4] == (0, 1, 0, 1)


def test_an_empty_triangulation(written):
    model = unit_model("quad", 2)
    for domain in (gp.Triangulation(model, cells=[]), gp.BoundaryTriangulation(model, [])):
        fields = {"u": random_function(gp.FESpace(model, lagrange(2))), "x": lambda x: x}
        assert written(domain, fields, {"c": []}).n_cells == gp.to_pyvista(domain, fields).n_cells == 0


def test_components(written):
    Ω = gp.Triangulation(unit_model("quad", 1))
    values = {
        "number": 2,
        "vector": (1, 2),
        "tensor": gp.TensorValue([[1, 2], [3, 4]]),
        "symmetric": gp.SymTensorValue([[1, 4, 6], [4, 2, 5], [6, 5, 3]]),
        "z": lambda x: (1 + 2j, 3j),
        "long": (1, 2, 3, 4),
    }
    expected = {
        "number": 2,
        "vector": [1, 2, 0],
        "tensor": [1, 2, 0, 3, 4, 0, 0, 0, 0],
        "symmetric": [1, 2, 3, 4, 5, 6],
        "z_real": [1, 0, 0],
        "z_imag": [2, 3, 0],
        "long": [1, 2, 3, 4],
    }
    grid = written(Ω, values, values)
    for data in (grid.point_data, grid.cell_data):
        assert {name: data[name][0].tolist() for name in data} == expected


def test_cell_data(written):
    model = scrambled(unit_model("mixed", 2))
    Ω, ids = gp.Triangulation(model), np.arange(model.num_cells)
    area = 1 * gp.Measure(Ω, 2)
    data = {"id": ids, "odd": ids % 2 == 1, "area": area, "lazy": area[Ω], "x": lambda x: x, "pair": np.c_[ids, -ids]}
    grid = written(Ω, celldata=data)
    assert grid["id"].dtype.kind == "i" and np.array_equal(grid["id"], ids) and np.array_equal(grid["odd"], ids % 2)
    assert np.array_equal(grid["pair"], np.c_[ids, -ids, 0 * ids])
    np.testing.assert_allclose([grid["area"], grid["lazy"]], [grid.compute_cell_sizes()["Area"]] * 2)
    np.testing.assert_allclose(grid["x"], grid.cell_centers().points, atol=1e-6)
    with pytest.raises(gp.ArgumentError, match="'short'.*each cell"):
        written(Ω, celldata={"short": [1, 2]})


def test_multi_field_functions_and_fields_of_other_meshes(written):
    model = unit_model("triangle", 2)
    X = gp.MultiFieldFESpace([gp.FESpace(model, lagrange(1, gp.VectorValue[2])), gp.FESpace(model, lagrange(2))])
    grid = written(gp.Triangulation(unit_model("quad", 3)), {"x": gp.interpolate([lambda x: x, quadratic], X)})
    np.testing.assert_allclose(grid["x_0"], grid.points, atol=1e-12)
    np.testing.assert_allclose(grid["x_1"], quadratic(grid.points[:, :2].T))


def test_a_model_has_its_tags(written, tmp_path):
    model = scrambled(unit_model("wedge", 2))
    model.add_tag("dimension", lambda x: x[0] + x[1] == 0, dim=1)
    grid = written(model)
    assert set(model.tags) <= set(grid.cell_data)
    for tag, dim, count in [
        ("interior", 3, 16),
        ("zmax", 2, 8),
        ("boundary", 2, 32),
        ("dimension", 1, 2),
        ("tag_1", 0, 1),
    ]:
        assert grid["dimension_"][grid[tag] == 1].tolist() == [dim] * count
    assert (grid.extract_cells(grid["xmax"] == 1).points[:, 0] == 1).all()
    assert written(model, {"one": 1}).n_cells == model.num_cells
    assert gp.DiscreteModelFromFile(gp.writevtk(model, tmp_path / "mesh")).num_vertices == model.num_vertices


def test_names_stay_text(tmp_path):
    names = [
        "a \"b\" <c> & 'd'",
        "σ_xx [N/m²]",
        " two\nlines\t",
        "</DataArray><AppendedData>",
        "&amp;",
        "Points",
        "bell\a",
    ]
    Ω, fields = gp.Triangulation(unit_model("line", 1)), {name: k for k, name in enumerate(names)}
    path, expected = gp.writevtk(Ω, tmp_path / "names", fields), [*names[:-1], "bell\\x07"]
    assert [array.get("Name") for array in ElementTree.parse(path).find(".//PointData")] == expected
    for data in (pyvista.read(path).point_data, gp.to_pyvista(Ω, fields).point_data, meshio.read(path).point_data):
        assert [data[name][0] for name in expected] == list(range(len(names)))


def test_paths(tmp_path):
    model = unit_model("line", 1)
    assert gp.writevtk(model, str(tmp_path / "new" / "Re0.5")) == tmp_path / "new" / "Re0.5.vtu"
    assert gp.writevtk(model, tmp_path / "a.vtu") == tmp_path / "a.vtu"


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"order": 0}, "order must be"),
        ({"order": 1.5}, "order must be"),
        ({"cellfields": [1]}, "must be a dict"),
        ({"cellfields": {1: 1}}, "must be strings"),
        ({"cellfields": {"u": 1j, "u_real": 1}}, "two arrays"),
        ({"cellfields": {"u": "text"}}, "field 'u'"),
        ({"celldata": {"u": ["a"]}}, "field 'u'"),
    ],
)
def test_bad_arguments(options, message, tmp_path):
    with pytest.raises(gp.GridpyError, match=message):
        gp.writevtk(unit_model("line", 1), tmp_path / "a", **options)
    assert not list(tmp_path.iterdir())


@pytest.mark.parametrize("write", [gp.writevtk, lambda model, path: gp.save(path, model=model)])
def test_files_are_replaced_atomically_with_their_permissions(write, tmp_path, monkeypatch):
    (tmp_path / "plain").touch()
    path = write(unit_model("line", 1), tmp_path / "a.vtu")
    assert path.stat().st_mode == (tmp_path / "plain").stat().st_mode
    path.chmod(0o640)
    mode, link = path.stat().st_mode, tmp_path / "link.vtu"
    link.symlink_to(path)
    before = write(unit_model("line", 2), link).read_bytes()
    assert link.is_symlink() and path.stat().st_mode == mode

    def disk_full(descriptor):
        raise OSError(28, "No space left on device")

    monkeypatch.setattr(os, "fsync", disk_full)
    with pytest.raises(OSError, match="No space"):
        write(unit_model("line", 3), path)
    assert path.read_bytes() == before and len(list(tmp_path.iterdir())) == 3


def test_a_time_series_is_valid_after_every_step(tmp_path):
    Ω, times = gp.Triangulation(unit_model("quad", 1)), [0.0, 1e-9, np.float64(1 / 3)]
    with gp.VTKTimeSeries(tmp_path / "a&b.1") as series:
        for count, t in enumerate(times, start=1):
            series.write(t, Ω, {"t": t})
            assert pyvista.get_reader(series.path).time_values == times[:count]
        with pytest.raises(gp.GridpyError):
            series.write(1.0, Ω, {"t": "text"})
        with pytest.raises(gp.ArgumentError, match="the time"):
            series.write(Ω, 1.0)
        assert series.write(1e-9, Ω, {"t": 7}) == tmp_path / "a&b.1_000001.vtu"
    reader = pyvista.get_reader(series.path)
    reader.set_active_time_value(1e-9)
    assert reader.time_values == times and (reader.read()[0]["t"] == 7).all()


def test_a_restarted_series_keeps_its_steps(tmp_path):
    Ω = gp.Triangulation(unit_model("line", 1))
    paths = [gp.VTKTimeSeries(tmp_path / "a", append=True).write(t, Ω, {"t": t}) for t in (0.1, 0.2)]
    assert pyvista.get_reader(tmp_path / "a.pvd").time_values == [0.1, 0.2]
    assert [pyvista.read(path)["t"][0] for path in paths] == [0.1, 0.2]
    (tmp_path / "a.pvd").write_text("notes")
    with pytest.raises(gp.ArgumentError, match="cannot append"):
        gp.VTKTimeSeries(tmp_path / "a", append=True)


def test_writing_loads_no_vtk(tmp_path):
    script = "import sys, gridpy as gp; gp.writevtk(gp.CartesianDiscreteModel((0, 1), 2), sys.argv[1]); "
    script += "assert not {'vtkmodules', 'pyvista', 'matplotlib'} & set(sys.modules)"
    subprocess.run([sys.executable, "-c", script, tmp_path / "a"], check=True)
