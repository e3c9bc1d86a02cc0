import io
import json
import zipfile
from pathlib import Path

import numpy as np
import pytest
from cellmaps import bent, swirl
from meshes import KINDS, scrambled, unit_model
from sampled import lagrange, random_function, values_in_cells

import gridpy as gp
from gridpy.io.archive import read_archive, write_archive

VERSION_1 = Path(__file__).parent / "data" / "version1.gridpy"


@pytest.fixture
def path(tmp_path):
    return tmp_path / "run.1.gridpy"


def content_of(path):
    with open(path, "rb") as file:
        return read_archive(file, path)


def records(content, kind):
    return [record for record in content["objects"] if record["kind"] == kind]


def assert_same_model(a, b):
    assert type(a) is type(b) and a.tags == b.tags and a.grid.elements == b.grid.elements
    assert a.num_vertices == b.num_vertices and repr(a) == repr(b)
    assert np.array_equal(a.grid.node_coordinates, b.grid.node_coordinates)
    assert np.array_equal(a.grid.cell_nodes, b.grid.cell_nodes)
    for tag in a.tags:
        for d in range(a.num_cell_dims + 1):
            assert np.array_equal(*(m.labels.find(tag, "dirichlet").named(d) for m in (a, b)))


MODELS = {
    **{kind: lambda kind=kind: scrambled(unit_model(kind, 2), displace=0.1) for kind in KINDS},
    "curved": lambda: bent(unit_model("tetra", 2), swirl, 3),
    "periodic": lambda: gp.CartesianDiscreteModel((0, 1, 0, 2), (2, 3), isperiodic=(True, False)),
    "surface": lambda: gp.CartesianDiscreteModel((0, 1, 0, 1), (2, 2), map=lambda x: (x[0], x[1], x[0] * x[1])),
    "4D": lambda: gp.CartesianDiscreteModel((0, 1) * 4, (2, 1, 1, 1)),
    "bisected": lambda: gp.refine(gp.refine(unit_model("tetra", 1), [0]), [1]),
}


@pytest.mark.parametrize("name", MODELS)
def test_models_and_functions_come_back_bit_for_bit(name, path):
    model = MODELS[name]()
    model.add_tag("côté", lambda x: x[0] < 1e-9, dim=0)
    V = gp.FESpace(model, lagrange(1 if name == "4D" else 2), dirichlet_tags=["xmin", 2])
    uh = random_function(gp.TrialFESpace(V, [lambda x: 1 + x[-1], 3.0]))
    assert gp.save(path, model=model, V=V, uh=uh) == path
    found = gp.load(path)
    assert list(found) == ["model", "V", "uh"]
    assert_same_model(found["model"], model)
    assert found["uh"].space.test_space is found["V"] and found["V"].triangulation.model is found["model"]
    assert np.array_equal(found["uh"].free_values, uh.free_values)
    assert np.array_equal(found["uh"].space.dirichlet_values, uh.dirichlet_values)
    assert np.array_equal(values_in_cells(found["uh"]), values_in_cells(uh))


def spaces_on(model):
    dim = model.num_cell_dims
    part, Γ = gp.Triangulation(model, cells=[3, 0, 1]), gp.BoundaryTriangulation(model)
    masks = [(True,) + (False,) * (dim - 1), (True,) * dim]
    vector = gp.FESpace(model, lagrange(3, gp.VectorValue[dim]), dirichlet_tags=["xmin", "ymax"], dirichlet_masks=masks)
    spaces = [
        gp.TrialFESpace(vector, lambda x: 1 + x),
        gp.FESpace(model, lagrange(2), constraint="zeromean"),
        gp.FESpace(model, lagrange(1, gp.SymTensorValue[dim]), conformity="L2"),
        gp.FESpace(model, gp.ReferenceFE(gp.lagrangian, float, 1, space="P")),
        gp.FESpace(model, gp.ReferenceFE(gp.serendipity, float, 3)),
        gp.FESpace(model, gp.ReferenceFE(gp.bubble, float, 1)),
        gp.FESpace(part, lagrange(3), dirichlet_tags="boundary"),
        gp.FESpace(Γ, lagrange(3)),
        gp.FESpace(gp.SkeletonTriangulation(model), lagrange(1), conformity="L2"),
        gp.ConstantFESpace(Γ, gp.VectorValue[2]),
    ]
    if gp.WEDGE not in model.grid.polytopes:
        for family in (gp.raviart_thomas, gp.nedelec):
            V = gp.FESpace(model, gp.ReferenceFE(family, float, 1), dirichlet_tags="xmax")
            spaces.append(gp.TrialFESpace(V, lambda x: 2 + x))
    return spaces


def renumber_nodes(content):
    """Give the nodes other ids, which turns the faces and changes the order of traversal, as new conventions would."""
    [model] = records(content, "model")
    new = np.append(np.random.default_rng(3).permutation(len(model["points"])), -1)
    model["points"] = model["points"][np.argsort(new[:-1])]
    for block in model["blocks"]:
        block["nodes"] = new[block["nodes"]]
    for tag in model["tags"]:
        tag["faces"] = tag["faces"] and [new[faces] for faces in tag["faces"]]
    for domain in records(content, "triangulation"):
        if "corners" in domain:
            domain["corners"] = new[domain["corners"]]


@pytest.mark.parametrize("kind", ["mixed", "tetra", "hexahedron", "wedge"])
def test_every_kind_of_space_and_another_numbering(kind, path, monkeypatch):
    xh = random_function(gp.MultiFieldFESpace(spaces_on(scrambled(unit_model(kind, 2), displace=0.1))))
    gp.save(path, xh=xh, first=xh[0])
    found = gp.load(path)
    assert np.array_equal(found["xh"].free_values, xh.free_values)
    assert np.array_equal(found["xh"].dirichlet_values, xh.dirichlet_values)
    assert found["first"].space is found["xh"].space[0] and repr(found["xh"]) == repr(xh)

    content = content_of(path)
    renumber_nodes(content)
    write_archive(path, content)
    monkeypatch.setattr(
        gp.Grid, "cell_order", property(lambda grid: np.arange(grid.num_cells, dtype=np.int32)[::-1].copy())
    )
    moved = gp.load(path)["xh"]
    assert not np.allclose(moved.free_values, xh.free_values)
    for new, old in zip(moved, xh, strict=True):
        np.testing.assert_allclose(values_in_cells(new), values_in_cells(old), atol=1e-10)


def test_functions_survive_a_change_of_the_lagrange_nodes(path):
    model = scrambled(unit_model("triangle", 2))
    V = gp.FESpace(model, gp.geometry_element(gp.TRI, 4), dirichlet_tags="xmin", dtype=complex)
    uh = random_function(gp.TrialFESpace(V, lambda x: 1j * np.sin(5 * x[1])))
    gp.save(path, uh=uh)
    assert np.array_equal(gp.load(path)["uh"].free_values, uh.free_values)
    content = content_of(path)
    records(content, "element")[0]["equispaced"] = False
    write_archive(path, content)
    moved = gp.load(path)["uh"]
    assert not np.allclose(moved.dirichlet_values, uh.dirichlet_values)
    np.testing.assert_allclose(values_in_cells(moved), values_in_cells(uh), atol=1e-12)


@pytest.mark.parametrize("kind", ["tetra", "hexahedron"])
@pytest.mark.parametrize("family", [gp.lagrangian, gp.nedelec, gp.raviart_thomas])
def test_functions_on_faces_survive_a_change_of_their_vertex_order(kind, family, path):
    model = scrambled(unit_model(kind, 2))
    middle = gp.BoundaryTriangulation(model, "xmin").grid.node_coordinates[model.grid.cell_nodes, 0].mean(axis=1)
    Γ = gp.InterfaceTriangulation(*(gp.Triangulation(model, cells=side) for side in (middle < 0.5, middle > 0.5)))
    uh = random_function(gp.FESpace(Γ, gp.ReferenceFE(family, float, 2)))
    gp.save(path, uh=uh)
    content = content_of(path)
    [record] = records(content, "triangulation")
    record["side_cells"] = record["side_cells"][:, ::-1]  # a face takes its vertex order from its first cell
    write_archive(path, content)
    moved = gp.load(path)["uh"]
    assert not np.array_equal(moved.triangulation.grid.cell_nodes, Γ.grid.cell_nodes)
    points = np.random.default_rng(0).random((40, 3)) * (0, 1, 1) + (0.5, 0, 0)
    np.testing.assert_allclose(moved(points), uh(points), atol=1e-10)


def test_triangulations_keep_their_cells_and_sides(path):
    model = gp.CartesianDiscreteModel((0, 1, 0, 1), (2, 3), isperiodic=(True, False))
    a, b = gp.Triangulation(model, cells=[4, 0]), gp.Triangulation(model, cells=[1, 2])
    domains = [gp.Triangulation(model), a, gp.InterfaceTriangulation(b, a), gp.SkeletonTriangulation(model)]
    domains += [gp.BoundaryTriangulation(model, ["xmin", "xmax"]), gp.Triangulation(model, cells=[])]
    domains += [gp.BoundaryTriangulation(model, []), gp.BoundaryTriangulation(unit_model("line", 2))]
    functions = [random_function(gp.FESpace(domain, lagrange(1))) for domain in domains]
    found = gp.load(gp.save(path, model=model, domains=domains, functions=functions))
    assert (found["model"].partition, found["model"].isperiodic) == ((2, 3), (True, False))
    assert found["domains"][3] == gp.SkeletonTriangulation(found["model"])
    for new, old in zip(found["domains"], domains, strict=True):
        assert type(new) is type(old)
        assert np.array_equal(new.faces, old.faces) and np.array_equal(new.side_cells, old.side_cells)
    for new, old in zip(found["functions"], functions, strict=True):
        assert np.array_equal(new.free_values, old.free_values)


def test_a_function_keeps_dirichlet_values_of_its_own(path):
    V = gp.FESpace(unit_model("quad", 2), lagrange(1), dirichlet_tags="boundary")
    X = gp.MultiFieldFESpace([V, V])
    found = gp.load(gp.save(path, u=gp.interpolate_everywhere(2.0, V), x=gp.interpolate_everywhere([3.0, 4.0], X)))
    assert [f((0.1, 0.0)) for f in (found["u"], *found["x"])] == pytest.approx([2, 3, 4])
    assert not found["u"].space.dirichlet_values.any()


def test_a_function_of_a_transient_space_keeps_the_dirichlet_values_of_its_time(path):
    V = gp.FESpace(unit_model("quad", 2), lagrange(1), dirichlet_tags="boundary")
    U = gp.TransientTrialFESpace(V, lambda t, x: 1 / t)
    uh = gp.FEFunction(U, [1.0], U(0.5).dirichlet_values)
    xh = gp.FEFunction(gp.MultiFieldFESpace([V, U]), [2.0, 3.0], np.arange(16.0))
    found = gp.load(gp.save(path, uh=uh, xh=xh))
    assert found["uh"]([(0, 0.3), (0.5, 0.5)]) == pytest.approx([2, 1])
    assert found["xh"].dirichlet_values.tolist() == list(range(16)) and found["xh"].free_values.tolist() == [2, 3]
    with pytest.raises(gp.ArgumentError, match="TransientTrialFESpace.*save its test_space"):
        gp.save(path, U=U)


def test_refinement_goes_on_as_it_would_have(path):
    coarse = scrambled(unit_model("tetra", 1))
    middle = gp.refine(coarse, [0, 3])
    fine = gp.refine(middle, [1, 2])
    found = gp.load(gp.save(path, fine=fine, jumping=random_function(gp.FESpace(coarse, lagrange(1), conformity="L2"))))
    assert np.array_equal(found["fine"].parent_cells, fine.parent_cells)
    assert_same_model(gp.refine(found["fine"], [0, 5]), gp.refine(fine, [0, 5]))
    uh = found["jumping"]
    carried = gp.interpolate(uh, gp.FESpace(found["fine"], lagrange(1), conformity="L2"))
    points = np.random.default_rng(0).random((50, 3))
    np.testing.assert_allclose(carried(points), uh(points), atol=1e-12)


def test_plain_values(path):
    plain = {
        "path": "θ\n\0",
        "npy": [None, True, 2**70, 0.1, -np.inf, 1 - 2j, ("a", {"npy": 1, (1, 2): [], 3: 4.0})],
        "scalar": np.float32(1.5),
        "tensor": gp.SymTensorValue([[1.0, 2.0], [2.0, 3.0]]),
        "element": gp.ReferenceFE(gp.QUAD, gp.lagrangian, gp.VectorValue[2], 1, space="P"),
    }
    arrays = [np.arange(6).reshape(2, 3).T, np.array(["a", "θθ"]), np.empty((0, 2), complex), np.array(np.nan)]
    found = gp.load(gp.save(path, arrays=arrays, **plain))
    for new, old in zip(found.pop("arrays"), arrays, strict=True):
        np.testing.assert_array_equal(new, old, strict=True)
        assert new.flags.writeable
    assert repr(found) == repr(plain)


def test_what_cannot_be_saved_is_refused_by_name_and_the_old_file_stays(path):
    class Mine(gp.ReferenceFE):
        polytope = gp.TRI

        def prebasis(self):
            return lagrange(1).on(gp.TRI).prebasis()

        def owned_dofs(self, d, i):
            return lagrange(1).on(gp.TRI).owned_dofs(d, i)

    model, loop = unit_model("triangle", 1), []
    loop.append(loop)
    before = gp.save(path, t=1.0).read_bytes()
    for value, message in [
        (gp.FEFunction(gp.FESpace(model, Mine())), "Mine is not a built-in"),
        (gp.FESpace(model, Mine().with_value_type(gp.VectorValue[2])), "Mine"),
        (2 * gp.FEFunction(gp.FESpace(model, lagrange(1))), "CellField: interpolate"),
        ([np.array([None])], "dtype object"),
        (np.ma.array([1, 2], mask=[0, 1]), "MaskedArray"),
        (loop, "contains itself"),
    ]:
        with pytest.raises(gp.GridpyError, match=f"cannot save 'bad'.*{message}"):
            gp.save(path, model=model, bad=value)
    assert path.read_bytes() == before and list(path.parent.iterdir()) == [path]


def test_files_that_are_no_checkpoints(path):
    with pytest.raises(FileNotFoundError):
        gp.load(path)
    good = gp.save(path, a=np.arange(3)).read_bytes()
    other, newer = io.BytesIO(), io.BytesIO()
    np.savez(other, a=[1])
    with zipfile.ZipFile(newer, "w") as archive:
        archive.writestr("manifest.json", json.dumps({"format": "gridpy checkpoint", "version": 99}))
    for data, message in [
        (b"", "is empty"),
        (b"$MeshFormat", "not a gridpy checkpoint"),
        (other.getvalue(), "not a gridpy checkpoint"),
        (newer.getvalue(), "version 99.*newer gridpy"),
        (good[:-30], "truncated"),
    ]:
        path.write_bytes(data)
        with pytest.raises(gp.CheckpointError, match=f"run.1.gridpy .*{message}"):
            gp.load(path)


@pytest.mark.parametrize("header", [{"descr": "<f8", "shape": (10**12,)}, {"descr": "|O", "shape": (1,)}])
def test_an_array_that_is_too_short_or_holds_objects_is_refused(header, path):
    with zipfile.ZipFile(gp.save(path, a=np.zeros(1))) as archive:
        manifest = archive.read("manifest.json")
    with zipfile.ZipFile(path, "w") as archive:
        archive.writestr("manifest.json", manifest)
        with archive.open("0.npy", "w") as member:
            np.lib.format.write_array_header_1_0(member, header | {"fortran_order": False})
            member.write(bytes(8))
    with pytest.raises(gp.CheckpointError, match="damaged"):
        gp.load(path)


def test_a_changed_byte_is_noticed_or_harmless(path):
    uh = random_function(gp.FESpace(unit_model("line", 3), lagrange(2)))
    good, rng, noticed = gp.save(path, uh=uh).read_bytes(), np.random.default_rng(0), 0
    for position in rng.integers(len(good), size=150):
        path.write_bytes(good[:position] + bytes([good[position] ^ rng.integers(1, 256)]) + good[position + 1 :])
        try:
            assert np.array_equal(values_in_cells(gp.load(path)["uh"]), values_in_cells(uh))
        except gp.CheckpointError:
            noticed += 1
    assert noticed > 100


def test_the_stored_file_of_version_1():
    """This file is never written again: it stands for those of users. Each function comes with values that it had."""
    found = gp.load(VERSION_1)
    assert (found["t"], found["note"], found["steps"].tolist()) == (0.25, "θ-method", [1, 2, 3])
    assert found["xh"][0].triangulation.model is found["mixed"]
    assert (1 * gp.Measure(gp.BoundaryTriangulation(found["mixed"], "xmin"), 1)).sum() == pytest.approx(1)
    assert found["periodic"].num_vertices == 6 and found["periodic"].partition == (2, 2)
    assert gp.refine(found["bisected"], [0]).num_cells == found["num_cells_after_next_bisection"]
    assert len(found["samples"]) == 29
    for function, points, values in found["samples"]:
        np.testing.assert_allclose(function(points), values, atol=1e-10)
