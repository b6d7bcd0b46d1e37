import numpy as np
import pandas as pd
import pytest
from matplotlib import pyplot
from sklearn.datasets import load_iris
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import StandardScaler

from bayesnet import plots
from bayesnet.samplers import NUTS

from .support import ESTIMATORS, classifier, ensemble


@pytest.fixture(autouse=True)
def render_and_close():
    yield
    for number in pyplot.get_fignums():
        pyplot.figure(number).canvas.draw()
    pyplot.close("all")


@pytest.mark.parametrize("sampler", ["nuts", "mclmc", "sghmc", NUTS(step_size=30.0)], ids=str)
def test_diagnostics(sampler, data):
    model = classifier(sampler=sampler).fit(*data)
    axes = plots.DiagnosticsDisplay.from_estimator(make_pipeline(model)).axes_
    np.testing.assert_array_equal(axes[0, 0].lines[1].get_ydata(), model.sample_stats_["lp"][1])
    assert len(axes[1, 2].collections[0].get_offsets()) == model.sample_stats_["diverging"].sum()


def test_calibration(data):
    for X, y in (data, load_iris(return_X_y=True)):
        model = classifier().fit(X, y)
        display = plots.CalibrationDisplay.from_estimator(
            model, X, y, baseline=ensemble().fit(X, y), n_bins=1
        )
        (_, observed), _ = display.curves.values()
        assert observed == pytest.approx(y.mean() if y.max() == 1 else model.score(X, y))
        assert "baseline" in display.ax_.get_legend().get_texts()[2].get_text()


def test_relevance(data):
    X = pd.DataFrame(data[0], columns=["a", "b", r"$\cost$", "d", "e"])
    pipeline = make_pipeline(StandardScaler(), classifier()).fit(X, X[r"$\cost$"] > 0)
    display = plots.RelevanceDisplay.from_estimator(pipeline, max_features=3)
    assert display.importances.index[0] == r"$\cost$" and len(display.ax_.patches) == 3


@pytest.mark.parametrize("make", ESTIMATORS)
def test_uncertainty_map(make, data):
    X, y = pd.DataFrame(data[0][:, :2], columns=["u", "v"]), data[1]
    pipeline = make_pipeline(StandardScaler(), make()).fit(X, y)
    display = plots.UncertaintyDisplay.from_estimator(pipeline, X, y, resolution=9)
    corner = pd.DataFrame({"u": [display.grid[0][0, -1]], "v": [display.grid[1][0, -1]]})
    expected = pipeline[-1].predict_uncertainty(pipeline[0].transform(corner))["epistemic"][0]
    assert display.uncertainty[0, -1] == pytest.approx(expected) and display.ax_.get_ylabel() == "v"
    with pytest.raises(ValueError, match="two numeric columns"):
        plots.UncertaintyDisplay.from_estimator(pipeline, data[0])
