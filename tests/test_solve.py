"""The solve path, the result and the comparison."""

import json
import signal
from dataclasses import replace

import numpy as np
import pytest

import fitmodels as fm
from oracles import every_loss, noisy


@pytest.fixture
def model():
    return fm.LinearFit(*fm.datasets.stackloss(), loss="l1")


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (
            {"solver": "simplx"},
            "'simplx' is unknown.*auto, simplex, interior, subgradient, clarabel",
        ),
        ({"steps": "paper"}, "unknown option 'steps' for solver 'auto'; valid options: tol"),
        ({"solver": "subgradient", "step": 1}, "valid options: .*steps, normalize"),
        ({"solver": "subgradient", "steps": "big"}, "choose 'restarted', 'paper'"),
        ({"solver": "highs", "threads": 1}, "valid options: .*backend_options"),
        ({"solver": "highs", "backend_options": {"nonsense": 1}}, "refused backend_options"),
        ({"tol": -1}, "tol must be"),
        ({"time_limit": float("nan")}, "time_limit must be"),
        ({"max_iter": 1.5}, "max_iter must be a non-negative integer"),
        ({"progress": "yes"}, "progress must be"),
    ],
)
def test_bad_arguments(model, arguments, message):
    with pytest.raises(fm.InputError, match=message):
        model.solve(**arguments)


@pytest.mark.parametrize("solver", ["highs", "osqp", "clarabel", "scs"])
@pytest.mark.parametrize("limit", [{"max_iter": 2}, {"time_limit": 0}], ids=str)
def test_backends_honour_limits(solver, limit):
    model = fm.LinearFit(*noisy(300, 5), loss="l1")
    with pytest.warns(fm.NotProvedWarning, match="stopped by"):
        fit = model.solve(solver, **limit)
    assert fit.status == "limit"
    assert fit.lower_bound <= model.solve().objective <= fit.objective
    assert fit.verify()


def test_ctrl_c_returns_the_best_point(model):
    def press(step):
        if step.iteration == 50:
            signal.raise_signal(signal.SIGINT)

    with pytest.warns(fm.NotProvedWarning, match="Ctrl-C"):
        fit = model.solve("subgradient", progress=press)
    assert fit.status == "limit"
    assert fit.verify()
    assert signal.getsignal(signal.SIGINT) is signal.default_int_handler


def test_ctrl_c_is_not_swallowed_by_a_solve_that_finishes(model):
    with pytest.raises(KeyboardInterrupt):
        model.solve(progress=lambda step: signal.raise_signal(signal.SIGINT))


def test_progress_is_quiet_unless_asked_for(model, capsys):
    model.solve()
    assert capsys.readouterr().err == ""
    model.solve(progress=True)
    assert "objective 42.08" in capsys.readouterr().err


@pytest.mark.parametrize("solver", ["auto", "subgradient", "highs"])
def test_history_ends_with_the_result(model, solver):
    fit = model.solve(solver)
    last = fit.history[-1]
    assert last[:1] + last[2:4] == (fit.iterations, fit.objective, fit.lower_bound)


def test_summary_and_dict(model):
    fit = model.solve()
    for expected in ("optimal", "42.08115942", "air_flow", "-39.68985507", "auto (simplex)"):
        assert expected in fit.summary()
    assert json.loads(json.dumps(fit.to_dict()))["coef"] == fit.coef.tolist()


@every_loss
def test_verify_catches_a_forged_fit(loss):
    fit = fm.LinearFit(*noisy(30, 2), loss=loss).solve()
    plane, dual = fit.function.plane, fit.certificate.dual
    forgeries = {
        "objective": {
            "function": replace(fit.function, plane=plane._replace(coef=plane.coef + 1e-4))
        },
        "lower bound": {"lower_bound": fit.lower_bound * (1 + 1e-7)},
        "status": {"lower_bound": fit.lower_bound / 2, "gap": 0.5},
        "dual balance": {"certificate": replace(fit.certificate, dual=np.roll(dual, 1))},
    }
    if loss != "l2":
        forgeries["dual range"] = {"certificate": replace(fit.certificate, dual=dual * 1.001)}
    for name, changes in forgeries.items():
        report = replace(fit, **changes).verify()
        assert not report
        assert name in [check.name for check in report.checks if not check.passed]


def test_compare(model):
    table = fm.compare(model, ["auto", "subgradient", "highs"], max_iter=100)
    assert list(table.to_pandas().status) == ["optimal", "limit", "optimal"]
    excess = table["subgradient"].objective / 42.081159420289865 - 1
    assert table.rows()[1]["excess"] == pytest.approx(excess / (1 + excess))
    assert str(table).split()[:4] == ["solver", "status", "objective", "gap"]


def test_compare_keeps_going_after_a_failure(model):
    table = fm.compare(model, ["scipy", "auto"], time_limit=10)
    assert [row["status"] for row in table.rows()] == ["failed", "optimal"]
    assert "time_limit cannot be passed on" in str(table)
    with pytest.raises(fm.InputError, match="'typo' is unknown"):
        fm.compare(model, ["auto", "typo"])
