"""Reasons for a prediction."""

from typing import Any

import numpy as np

from .._chains.progress import progress_bar
from .._fitted.predictor import Predictor
from .._tables.matrices import as_table, column_titles, rows_as_frame
from ._hybrids import hybrids_of, network_in
from ._results import Explanation
from ._shapley import Shapley


def explain(model: Any, X: Any, background: Any = None, *, verbose: int = 0) -> Explanation:
    """Split each row's prediction among its columns, by Shapley values with credible intervals.

    A column's value is the mean change in the prediction when it takes the row's value in place of
    a background row's, over all the orders in which the columns could do so. A row's values sum
    to its prediction less the background's mean prediction, and are the same at every call.

    Parameters
    ----------
    model : fitted estimator, pipeline or search
        What is explained is a regressor's ``predict``, a survival estimator's risk, or a
        classifier's ``predict_proba``. Of two classes, it is the probability of the second.
    X : table of shape (n_rows, n_features)
        The rows to explain. A pipeline's are explained by these columns, and not by what its
        transformers make of them.
    background : table of shape (n_background, n_features), optional
        The rows to compare with; of over 500, a sample. By default they are the training rows. A
        compact model has none. Nor has a pipeline whose transformers cannot be undone, which
        then warns, and compares the rows of X with each other.
    verbose : int, default=0
        1 shows a progress bar.

    Returns
    -------
    Explanation

    Examples
    --------
    >>> from sklearn.datasets import load_diabetes
    >>> from bayesnet import BayesianMLPRegressor
    >>> X, y = load_diabetes(return_X_y=True, as_frame=True)
    >>> reasons = explain(BayesianMLPRegressor(random_state=0).fit(X, y), X[:5])
    >>> reasons.values.shape, reasons.interval(0.9).shape
    ((5, 10), (5, 10, 2))
    """
    inner, table = network_in(model), as_table(X)
    hybrids, (n_rows, n_columns) = hybrids_of(model, X, background), table.shape

    def predict(predictor: Predictor, block: np.ndarray) -> np.ndarray:
        draws = predictor.predict_block(block, inner._predicted_draws)
        return draws.reshape(len(block), -1, len(predictor.draws))

    shapley, parts = Shapley(inner._fitted.predictor, predict, hybrids, n_columns), []
    with progress_bar(n_rows, description="rows", shown=bool(verbose)) as bar:
        for part in shapley.parts():
            parts.append(shapley.of_rows(part))
            bar.update(part.stop - part.start)
    values, draws = map(np.concatenate, zip(*parts, strict=True))
    arrays = [values, np.tile(shapley.base, (n_rows, 1)), np.moveaxis(draws, -1, 0)]
    values, bases, draws = (each[..., 0] if len(shapley.base) == 1 else each for each in arrays)
    data = rows_as_frame(table).to_numpy(copy=True)
    return Explanation(values, bases, data, column_titles(table), inner._output_names, draws)
