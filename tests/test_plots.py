import numpy as np
import pandas as pd
import pytest
from matplotlib import pyplot
from sklearn.datasets import load_iris
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import StandardScaler

from bayesnet import plots
from bayesnet.samplers import NUTS

from .support import ESTIMATORS, classifier, ensemble, regressor, tiny_budget

pytestmark = tiny_budget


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


def test_a_regressors_intervals(data):
    X, y = data[0], data[0][:, 0] + np.random.default_rng(0).normal(size=120)
    model = make_pipeline(StandardScaler(), regressor()).fit(X, y)
    low, high = model[-1].predict_interval(model[0].transform(X), 0.75).T
    held = ((low <= y) & (y <= high)).mean()
    ((stated, observed),) = plots.CalibrationDisplay.from_estimator(
        model, X, y, n_bins=2
    ).curves.values()
    assert (stated[1], observed[1]) == (0.75, held)
    legend = plots.IntervalDisplay.from_estimator(model, X, y, coverage=0.75).ax_.get_legend()
    assert legend.get_texts()[1].get_text() == f"inside: {held:.0%}"


def test_the_effect_in_a_linear_model_is_its_weight(data):
    X = pd.DataFrame({"size": data[0][:, 0], "kind": pd.Categorical(list("abc") * 40)})
    model = regressor(hidden_layer_sizes=(), standardize=False).fit(X, X["size"] + data[1])
    weights = model.draws_["weight_0"].mean(axis=(0, 1))[:, 0]
    for column, slopes in (("size", weights[0]), (1, np.diff(weights[1:]))):
        display = plots.EffectDisplay.from_estimator(model, X, column)
        low, mean, high = display.curves["mean prediction"].T
        steps = np.diff(display.values) if column == "size" else 1
        np.testing.assert_allclose(np.diff(mean) / steps, slopes, atol=1e-4)
        assert (low < mean).all() and (mean < high).all()
    with pytest.raises(ValueError, match="no column 'weight'"):
        plots.EffectDisplay.from_estimator(model, X, "weight")


@pytest.mark.parametrize("make", [classifier, ensemble])
def test_effects_on_classes(make):
    X, y = load_iris(return_X_y=True)
    display = plots.EffectDisplay.from_estimator(
        make_pipeline(StandardScaler(), make()).fit(X, y), X, 3
    )
    np.testing.assert_allclose(sum(display.curves.values())[:, 1], 1)
    assert list(plots.EffectDisplay.from_estimator(make().fit(X, y > 0), X, 0).curves) == [
        "P(True)"
    ]


def test_reasons_for_a_row_and_for_a_table():
    X, y = load_iris(return_X_y=True, as_frame=True)
    X = X.assign(**{r"$\kind$": np.resize(["a", "b", None], len(X))})
    model = classifier().fit(X, y)
    row = plots.RowReasonsDisplay.from_estimator(model, X, 120, target=2, max_features=3)
    assert row.base + row.reasons.value.sum() == pytest.approx(model.predict_proba(X)[120, 2], 1e-4)
    assert row.reasons.index[-1] == "2 more" and len(row.ax_.collections[0].get_segments()) == 4
    table = plots.TableReasonsDisplay.from_estimator(model, X[::10], target=2)
    assert table.values.columns[0].startswith("petal") and table.ranks[r"$\kind$"].isna().all()
    assert len(table.ax_.collections[0].get_offsets()) == 15 * 5
    with pytest.raises(ValueError, match="Choose one by target="):
        plots.RowReasonsDisplay.from_estimator(model, X)
