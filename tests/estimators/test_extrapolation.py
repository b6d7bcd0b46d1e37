"""A bare prediction beyond the range of a column warns if the fit is very unsure of it."""

import pickle

import numpy as np
import pandas as pd
import pytest
from scipy import sparse

from bayesnet import BayesianMLPRegressor, censored

from ..support import tiny_budget

pytestmark = tiny_budget

RNG = np.random.default_rng(0)
X = pd.DataFrame({"age": RNG.normal(size=80), "income": RNG.uniform(0.2, 3, 80)})
NOISE = RNG.normal(size=80)
COSTS = 100 * X.income * np.exp(0.8 * NOISE)
# The second is short of the values that are far enough to warn by themselves.
NEW = pd.DataFrame({"age": 0.0, "income": [1, 12, 4]})


def fit(X, y, **arguments):
    return BayesianMLPRegressor(random_state=0, **arguments).fit(X, y)


@pytest.fixture(scope="module")
def model():
    return fit(X, COSTS, likelihood="lognormal", hidden_layer_sizes=())


def test_a_mean_in_great_doubt_names_its_row_and_column(model):
    assert model.predict_draws(NEW)[:, 1].std() > 10 * COSTS.std()
    for each in (model, model.compact(), pickle.loads(pickle.dumps(model))):
        with pytest.warns(UserWarning, match="row 1, column 'income' has 12.*logarithm") as caught:
            each.predict(NEW)
        assert [warning.filename for warning in caught] == [__file__]


def test_results_that_show_the_doubt_do_not_warn(model):
    deviations = model.predict(NEW, return_std=True)[1]
    assert deviations[1] > 10 * deviations[0]
    assert np.isfinite(model.predict(NEW, quantiles=[0.05, 0.95])).all()


def test_a_far_value_draws_its_own_warning_alone(model):
    with pytest.warns(UserWarning, match="far outside") as caught:
        model.predict(NEW.assign(income=[1, 12, 100]))
    assert len(caught) == 1


def test_modest_extrapolation_is_silent_however_unsure(model):
    row = NEW[:1].assign(income=5.5)
    assert model.predict_draws(row).std() > 3 * COSTS.std()
    assert model.predict(row)[0] > COSTS.mean() + 3 * COSTS.std()


def test_the_default_model_warns_until_it_gets_the_advised_logarithm():
    with pytest.warns(UserWarning, match="column 'income' has 12"):
        fit(X, COSTS * X.income).predict(NEW)
    logged = fit(X.assign(income=np.log(X.income)), COSTS * X.income)
    truth = 100 * 12**2 * np.exp(0.8**2 / 2)
    assert truth / 10 < logged.predict(NEW.assign(income=np.log(NEW.income)))[1] < 2 * truth


def test_a_trend_that_is_well_known_carries_on_in_silence():
    predicted = fit(X, X.income + NOISE / 10).predict(NEW.assign(income=7))
    assert predicted[1] > 5


def test_several_targets_of_a_sparse_table_are_each_judged_in_their_own_units():
    y = np.column_stack([1e6 * np.exp(NOISE[::-1] / 5 + X.age / 5), COSTS])
    model = fit(X.to_numpy(), y, likelihood="lognormal", hidden_layer_sizes=())
    with pytest.warns(UserWarning, match="row 1, column 1 has 12"):
        model.predict(sparse.csr_array(NEW.to_numpy()))


def test_a_censored_y_has_no_deviation_to_judge_by():
    y = censored(COSTS, np.where(np.arange(80) < 5, np.inf, COSTS))
    model = fit(X, y, likelihood="lognormal", hidden_layer_sizes=())
    assert model.predict(NEW)[1] > 10 * COSTS.std()
