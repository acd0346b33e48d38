"""Answers published by R's quantreg and by NIST."""

import json

import numpy as np
import pytest

import fitmodels as fm
from oracles import assert_proved


def test_stackloss():
    fit = fm.LinearFit(*fm.datasets.stackloss(), loss="l1").solve()
    assert_proved(fit, 42.081159420289865, rel=1e-13)
    assert fit.intercept == pytest.approx(-39.68985507246379, rel=1e-12)
    expected = [0.8318840579710135, 0.5739130434782647, -0.06086956521739127]
    np.testing.assert_allclose(fit.coef, expected, rtol=1e-12)


def test_engel(answers):
    for answer in answers["quantreg_engel"]:
        fit = fm.LinearFit(*fm.datasets.engel(), loss=fm.Quantile(answer["tau"])).solve()
        assert_proved(fit, answer["check_loss"], rel=1e-12)
        np.testing.assert_allclose([fit.intercept, *fit.coef], [*answer["coef"].values()], 1e-11)


@pytest.mark.parametrize(
    "name", ["norris", "pontius", "longley", "filip", *(f"wampler{k}" for k in range(1, 6))]
)
def test_nist(reference, name):
    certified = json.loads((reference / "nist_certified.json").read_text())[name]
    table = np.loadtxt(reference / certified["file"], delimiter=",", skiprows=1)
    if "degree" in certified:
        fit = fm.PolynomialFit(table[:, 1], table[:, 0], certified["degree"]).solve()
        coef = fit.coef
    else:
        fit = fm.LinearFit(table[:, 1:], table[:, 0]).solve()
        coef = [fit.intercept, *fit.coef]
    assert_proved(fit, certified["rss"])
    np.testing.assert_allclose(coef, certified["coef"], rtol=1e-8)
