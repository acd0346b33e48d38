"""Proofs that `verify` replays: sound on hard data, and refused once they are changed."""

import json
import pickle
from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import fitmodels as fm
from fitmodels.cli import main
from fitmodels.verification.leaves import Relaxations
from fitmodels.verification.losses import formulas
from fitsolvers.certificates import ProofTree
from fitsolvers.hinge import proof
from oracles import every_loss, hinge_optimum, ignore_ambiguity

pytestmark = ignore_ambiguity

POINTS = [
    lambda rng, n, d: rng.standard_normal((n, d)).round(2),
    lambda rng, n, d: rng.integers(0, 3, (n, d)) * 1.0,
    lambda rng, n, d: rng.integers(0, 4, (n, d)) * 0.1,
    lambda rng, n, d: rng.standard_normal((4, d))[rng.integers(4, size=n)],
    lambda rng, n, d: rng.integers(-4, 5, (n, 1)) + 1.0 * (rng.random((n, d)) < 0.15),
]


@st.composite
def problems(draw, rows):
    rng = np.random.default_rng(draw(st.integers(0, 2**32)))
    n, d = draw(st.sampled_from(rows)), draw(st.integers(1, 3))
    X = draw(st.sampled_from(POINTS))(rng, n, d)
    y = rng.integers(0, 3, n) * 1.0 if draw(st.booleans()) else rng.standard_normal(n)
    return X, y, rng.integers(1, 4, n) * 1.0 if draw(st.booleans()) else np.ones(n)


def noise(n, d):
    rng = np.random.default_rng(100 * d + n)
    return rng.uniform(size=(n, d)), rng.uniform(size=n)


def proved(model):
    fit = model.solve(proof=True)
    report = fit.verify()
    assert report, report
    assert (fit.status, report.replayed, report.notes) == ("optimal", True, ())
    return fit


def with_proof(fit, trees, **changes):
    return replace(fit, certificate=replace(fit.certificate, proof=trees, **changes))


def failed(fit):
    report = fit.verify()
    assert not report
    assert not report.replayed
    return {check.name for check in report.checks if not check.passed}


@pytest.fixture(scope="module", params=["l2", "l1", "linf"])
def fit(request):
    return proved(fm.HingeFit(*noise(16, 2), loss=request.param, kind="best"))


@every_loss
@settings(max_examples=25)
@given(problems([6, 7, 2]), st.sampled_from(["max", "min", "best"]))
def test_proves_the_optimum_of_brute_force(loss, problem, kind):
    X, y, w = problem
    fit = proved(fm.HingeFit(X, y, loss=loss, weights=w, kind=kind))
    optimum = hinge_optimum(X, y, loss, w, kind)
    assert fit.objective == pytest.approx(optimum, rel=1e-6, abs=1e-9)
    assert fit.lower_bound <= optimum * (1 + 1e-9) + 1e-9


@every_loss
@settings(max_examples=25)
@given(problems([12, 9]), st.sampled_from([3, 1, 4]), st.sampled_from(["convex", "concave"]))
def test_any_number_of_planes(loss, problem, pieces, shape):
    X, y, w = problem
    model = fm.MaxAffineFit(X, y, pieces, loss=loss, weights=w, shape=shape)
    assert proved(model).objective == pytest.approx(model.solve().objective, rel=1e-6, abs=1e-9)


@every_loss
@settings(max_examples=25)
@given(problems([14]), st.integers(-26, 26), st.integers(-8, 8), st.sampled_from([0, 2**20]))
def test_units_offsets_idle_rows_and_idle_columns_change_nothing(loss, problem, bits, power, shift):
    X, y, w = problem
    X = np.round(X * 64) / 64  # so that the shift is exact
    plain = proved(fm.HingeFit(X, y, loss=loss, weights=w))
    X = np.column_stack([(X + shift) * 2.0**bits, X[:, 0] - X[:, -1], np.full(len(y), 7.0)])
    X, y = np.vstack([X[:1] + 1e9, X]), np.append(1e12, (y + 1000) * 10.0**power)
    moved = proved(fm.HingeFit(X, y, loss=loss, weights=np.append(0, w)))
    unit = 10.0 ** (power * moved.model.loss.degree)
    assert moved.objective / unit == pytest.approx(plain.objective, rel=2e-6, abs=1e-9)


@every_loss
def test_uneven_weights(loss):
    weights = 10 ** np.random.default_rng(0).uniform(-3, 3, 18)
    assert proved(fm.HingeFit(*noise(18, 2), loss=loss, weights=weights)).lower_bound > 0


@pytest.mark.parametrize(("loss", "usual"), [("l2", "sweep"), ("l1", "cells")])
@pytest.mark.parametrize("d", [1, 2])
def test_a_tree_proves_what_a_sweep_or_cells_find(loss, usual, d):
    X, y = noise(60, d)
    model = fm.HingeFit(X, np.abs(X[:, 0] - 0.5) + 0.05 * y, loss=loss)
    plain, fit = model.solve(), proved(model)
    assert (plain.method, fit.method) == (usual, "tree")
    assert fit.objective == pytest.approx(plain.objective, rel=1e-6)


@pytest.mark.parametrize("loss", ["l2", "l1"])
def test_a_stopped_search_proves_its_weaker_bound(loss):
    model = fm.HingeFit(*noise(30, 4), loss=loss)
    full, bounds = proved(model), []
    for nodes in 0, 1, full.iterations // 2, full.iterations - 10:
        with pytest.warns(fm.NotProvedWarning):
            fit = model.solve(proof=True, max_iter=nodes)
        assert fit.status == "limit"
        assert fit.verify().replayed
        bounds.append(fit.lower_bound)
    assert bounds == sorted(bounds)
    assert 0 < bounds[-1] < full.lower_bound


def test_the_best_of_several_searches_is_kept(monkeypatch):
    monkeypatch.setattr("fitsolvers.hinge.auto._FIRST_NODES", 10)
    model = fm.HingeFit(*noise(45, 19))
    with pytest.warns(fm.NotProvedWarning):
        assert model.solve(proof=True, max_iter=3000).verify().replayed
    model = fm.HingeFit(*noise(40, 6))
    full = proved(model)
    with pytest.warns(fm.NotProvedWarning):
        fit = model.solve(proof=True, max_iter=full.iterations * 3 // 4)
    assert fit.verify().replayed
    assert 0 < fit.lower_bound < full.lower_bound


def test_nothing_is_replayed_without_a_proof():
    X, y = noise(16, 3)
    for model in fm.HingeFit(X, y), fm.LinearFit(X, y), fm.MaxAffineFit(X, y, 3):
        report = model.solve().verify()
        assert report
        assert report.replayed is False
    assert "proof=True" in fm.HingeFit(X, y).solve().verify().notes[0]


def test_other_solvers_and_models_refuse():
    X, y = noise(12, 1)
    linear = fm.LinearFit(X, y)
    for model, solver in [
        (fm.HingeFit(X, y), "hfa"),
        (fm.HingeFit(X, y), "enumerative"),
        (fm.SegmentedFit(X, y, 2), "auto"),
        (fm.HingingHyperplanes(X, y, hinges=1), "auto"),
        (linear, "auto"),
        (linear.subject_to(linear.coef >= 0), "auto"),
    ]:
        with pytest.raises(fm.UnsupportedError, match=r"HingeFit and MaxAffineFit.*'auto'"):
            model.solve(solver, proof=True)
    with pytest.raises(fm.InputError, match="proof"):
        fm.HingeFit(X, y).solve(proof="yes")


def test_a_dropped_leaf_fails(fit):
    first, second = fit.certificate.proof
    for leaf, node in enumerate(np.flatnonzero(first.branchings < 0)[:20]):
        fewer = first._replace(multipliers=np.delete(first.multipliers, leaf, axis=0))
        assert failed(with_proof(fit, (fewer, second))) == {"cover"}
        fewer = fewer._replace(branchings=np.delete(first.branchings, node))
        assert failed(with_proof(fit, (fewer, second))) == {"cover"}
    for trees in (first,), (first, first), ():
        assert failed(with_proof(fit, trees)) == {"cover"}


def test_an_altered_multiplier_fails(fit):
    first, second = fit.certificate.proof
    rng = np.random.default_rng(0)
    for change in [1e-3, -1e-3, 1.0, 1e300, np.nan, np.inf] * 3:
        multipliers = second.multipliers.copy()
        multipliers[tuple(rng.integers(multipliers.shape))] += change
        altered = with_proof(fit, (first, second._replace(multipliers=multipliers)))
        assert "leaf duals" in failed(altered)


def test_a_leaf_needs_its_own_multipliers(fit):
    first, second = fit.certificate.proof
    for multipliers in first.multipliers[::-1], -first.multipliers, 0 * first.multipliers:
        altered = with_proof(fit, (first._replace(multipliers=multipliers), second))
        assert "lower bound" in failed(altered)


def test_a_raised_bound_fails():
    model = fm.HingeFit(*noise(30, 4))
    with pytest.warns(fm.NotProvedWarning):
        fit = model.solve(proof=True, max_iter=model.solve().iterations - 10)
    for bound in fit.lower_bound * (1 + 1e-7), fit.objective:
        raised = replace(fit, lower_bound=bound, gap=1 - bound / fit.objective)
        assert failed(raised) == {"lower bound"}


def test_a_column_cannot_be_left_out():
    X, y = noise(16, 3)
    fewer = proved(fm.HingeFit(X[:, :2], y))
    fit = replace(proved(fm.HingeFit(X, y)), lower_bound=fewer.lower_bound)
    assert "lower bound" in failed(with_proof(fit, fewer.certificate.proof, dependent=[2]))


def test_a_malformed_proof_fails_without_an_exception(fit):
    first, second = fit.certificate.proof
    rows, multipliers = first.branchings, first.multipliers
    for tree in [
        None,
        tuple(first),
        first._replace(sign=rows),
        first._replace(branchings=rows[:0]),
        first._replace(branchings=rows * 1.0),
        first._replace(branchings=rows.tolist()),
        first._replace(branchings=rows + 100),
        first._replace(branchings=np.append(rows, -1)),
        first._replace(branchings=np.where(rows < 0, rows, 0)),
        first._replace(multipliers=None),
        first._replace(multipliers=multipliers[:, :1]),
        first._replace(multipliers=multipliers.astype(str)),
    ]:
        assert failed(with_proof(fit, (tree, second))) == {"cover"}
    assert failed(with_proof(fit, "proof")) == {"cover"}
    assert failed(with_proof(fit, (first, second), dependent=[[0], "x"]))


@pytest.mark.parametrize(("apart", "expected"), [(0, 0.5), (1e-12, 0), (1e-9, 0)])
def test_a_small_imbalance_is_not_excused(apart, expected):
    """Two rows on one plane: if they tie they cost 1/2, and if not a steep plane meets both."""
    model = fm.HingeFit([-2, -1, 0, apart], [0, 0, 0, 1])
    relaxations = Relaxations(model.data, formulas(model.loss), [])
    multipliers = np.array([[[0, 0, 1.0, -1.0], [0, 0, 0, 0]]])
    found = relaxations.replay(1.0, np.array([[-1, -1, 0, 0]]), multipliers)
    assert found.holds.all()
    assert found.bounds[0] == pytest.approx(expected, abs=1e-12)


def test_symmetry_spares_only_planes_without_a_row():
    """After the root's row, one of three planes is in use: two children, not one and not three."""
    fit = proved(fm.MaxAffineFit(np.arange(5.0), np.zeros(5), 3))
    for leaves in 1, 2, 3:
        tree = ProofTree(1.0, np.array([0, 1] + [-1] * leaves), np.zeros((leaves, 3, 5)))
        assert with_proof(fit, (tree,)).verify().replayed == (leaves == 2)


def test_the_proof_survives_saving_and_pickling(fit, tmp_path):
    fit.save(path := tmp_path / "fit.json")
    assert json.loads(path.read_text())["version"] == 1
    for copy in fm.load(path), pickle.loads(pickle.dumps(fit)):
        assert copy.verify().replayed
        assert copy.verify() == fit.verify()
    fit.save(path, data=False)
    assert fm.load(path).certificate.proof is None


@pytest.mark.parametrize("d", [1, 4])
def test_a_proof_beyond_the_memory_limit_is_dropped(d, monkeypatch):
    monkeypatch.setattr(proof, "PROOF_BYTES", 2000)
    model = fm.HingeFit(*noise(25, d), kind="best")
    with pytest.warns(fm.FitWarning, match="no proof was kept.*memory limit"):
        fit = model.solve(proof=True)
    assert fit.status == "optimal"
    assert fit.certificate.proof is None
    assert fit.objective == pytest.approx(model.solve().objective, rel=1e-6)
    assert fit.verify()
    assert not fit.verify().replayed


def test_too_many_rows_for_a_tree_give_the_usual_fit():
    with pytest.warns(fm.FitWarning, match="no proof was kept.*1,000 rows"):
        fit = fm.HingeFit(*noise(1000, 1)).solve(proof=True)
    assert (fit.status, fit.method) == ("optimal", "sweep")
    assert not fit.verify().replayed


def test_the_command_line_saves_a_proof(tmp_path):
    table, saved = tmp_path / "rows.csv", tmp_path / "fit.json"
    np.savetxt(table, np.column_stack(noise(15, 1)), delimiter=",", header="x,y", comments="")
    main(["fit", str(table), "--y", "y", "--model", "hinge", "--proof", "--save", str(saved)])
    assert fm.load(saved).verify().replayed
