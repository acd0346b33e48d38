import numpy as np
import pandas as pd
import pytest
from matplotlib.figure import Figure

import fitmodels as fm
from examples import MODELS, x, y


def drawn(draw, **options):
    ax = draw(Figure().add_subplot(), **options)
    ax.figure.draw_without_rendering()
    return ax


@pytest.mark.parametrize("name", MODELS)
def test_every_fit_draws(name):
    fit = MODELS[name]().solve()
    assert fit.status in drawn(fit.plot).get_title()
    best = next(
        line for line in drawn(fit.plot_convergence).lines if line.get_label() == "objective"
    )
    assert best.get_ydata()[-1] == fit.objective


def test_what_the_pictures_hold():
    fit = MODELS["segmented"]().solve()
    assert np.array_equal(drawn(fit.plot).lines[1].get_xdata(), fit.breakpoints)
    assert np.array_equal(
        drawn(fit.plot, kind="residuals").collections[0].get_offsets()[:, 1], fit.residuals
    )
    assert np.isnan(drawn(MODELS["jumps"]().solve().plot).lines[0].get_ydata()).sum() == 2
    for name, label in (("hinge", "crease"), ("minimum", "cells")):
        assert label in drawn(MODELS[name]().solve().plot).get_legend_handles_labels()[1]


def test_names_stay_text():
    name = r"$\bad{$ <b>" + "\x1b[31m"
    fit = fm.LinearFit(pd.DataFrame({name: x}), pd.Series(y, name=name)).solve()
    assert drawn(fit.plot).get_xlabel().startswith(r"$\bad{$ <b>")
    assert "\x1b" not in fit.summary()
    assert "{$ &lt;b&gt;" in fit._repr_html_()
    assert "<td" in fm.compare(fit.model, ["auto"])._repr_html_()
