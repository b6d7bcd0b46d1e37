"""What the Bayesian estimators report about their posterior."""

import warnings
from collections.abc import Iterator
from dataclasses import replace
from typing import Any, Self

import numpy as np
import pandas as pd
from sklearn.utils.validation import check_is_fitted

from .._chains.export import to_arviz
from .._chains.health import Health
from .._chains.summary import Summary, chain_table, describe_run
from .._memory import chunks, require_memory
from .._model.data import Data
from .._options import check_choice
from ..diagnostics import Criterion, loo, waic
from ..diagnostics._convergence import ess_and_rhat
from ..diagnostics._criteria import join
from .sampling import SampledEstimator


class BayesianEstimator(SampledEstimator):
    _PRIVATE_STATE = (*SampledEstimator._PRIVATE_STATE, "_criteria")
    _criteria: dict[str, Criterion]

    def fit(self, X: Any, y: Any, sample_weight: Any = None) -> Self:
        """Sample the posterior. If this fails or is interrupted, the estimator stays as it was.

        Parameters
        ----------
        X : table of shape (n_rows, n_features)
            An array, sparse matrix or DataFrame. Categories and missing values are welcome.
        y : array-like of shape (n_rows,)
        sample_weight : array-like of shape (n_rows,), optional
            How many observations each row stands for. Doubling every weight narrows the posterior.

        Returns
        -------
        self
        """
        check_choice("warm_start", self.warm_start, (False, True))
        previous = self if self.warm_start and hasattr(self, "_run") else None

        def fit(draft: Self) -> None:
            data = draft._read_training_data(X, y, sample_weight)
            draft._sample(data, previous)
            draft._diagnose(data)

        self._replace_fit(fit)
        self._health().warn_if_poor()
        return self

    def _log_likelihood(self, data: Data) -> Iterator[tuple[np.ndarray, np.ndarray]]:
        """Yield chunks of the (draws, rows) log likelihood, with the rows' weights."""
        noise, jacobian = self._noise(self._weights), np.log(self._target_units()[1])
        for part in chunks(*data.values.shape):
            targets, weights = data.targets[part], data.weights[part]
            for rows, outputs in self._output_chunks(data.inputs(part)):
                pointwise = self._likelihood.pointwise(outputs, targets[rows], noise)
                yield pointwise - jacobian, weights[rows]

    def _diagnose(self, data: Data) -> None:
        run = self._run
        self.ess_, self.rhat_ = ess_and_rhat(run.draws)
        self.predictive_ess_, self.predictive_rhat_ = ess_and_rhat(self._monitor(run.draws))
        self.divergences_, self.n_gradients_ = run.n_divergences, run.n_gradients
        self.bfmi_, self.step_size_ = self._health().bfmi, run.statistics["step_size"][:, -1]
        self.sample_stats_ = run.statistics

        efficiency = float(np.nan_to_num(self.ess_.mean() / len(self._weights), nan=1))
        parts = [
            (
                waic(values, weights=weights),
                loo(values, weights=weights, relative_efficiency=efficiency),
            )
            for values, weights in self._log_likelihood(data)
        ]
        by_waic, by_loo = map(join, zip(*parts, strict=True))
        self._criteria = {"waic": by_waic, "loo": by_loo}
        self.waic_, self.waic_se_ = by_waic.deviance, by_waic.standard_error
        self.loo_, self.loo_se_ = by_loo.deviance, by_loo.standard_error
        self.p_waic_, self.p_loo_ = by_waic.effective_parameters, by_loo.effective_parameters
        self.pareto_k_ = by_loo.pareto_k

    def _health(self) -> Health:
        return Health(self._run, self.predictive_ess_, self.predictive_rhat_, "predictive ")

    @property
    def draws_(self) -> dict[str, np.ndarray]:
        """Each weight matrix, bias and learned scale, as an array of shape (chain, draw, ...)."""
        check_is_fitted(self)
        draws = self._layout.named(self._run.draws)
        if self._likelihood.learns_noise:
            noise = self._noise(self._weights) * self._target_units()[1]
            draws["noise_scale"] = noise.reshape(self._run.draws.shape[:2])
        return draws

    @property
    def inclusion_probabilities_(self) -> np.ndarray:
        """Under a spike-and-slab prior, the posterior probability that each column is in."""
        check_is_fitted(self)
        if (means := self._mean_multipliers("gate")) is None:
            raise AttributeError("inclusion_probabilities_ needs prior='spike_and_slab'.")
        return means

    def _mean_multipliers(self, role: str) -> np.ndarray | None:
        """The posterior means of the first layer's multipliers in this role, if it has any."""
        offset = self._layout.blocks[0].links.get(role)
        for run in self._layout.hyperparameters:
            if run.offset == offset:
                return self._weights[:, run.span].mean(axis=0, dtype=float)
        return None

    def _column_table(self) -> pd.DataFrame:
        """The ten columns with the largest learned scales, if the prior has a scale per column."""
        table = pd.DataFrame(index=self._encoder.column_names)
        for label, role in (("learned scale", "input"), ("inclusion probability", "gate")):
            if (means := self._mean_multipliers(role)) is not None and len(means) == len(table):
                table[label] = means
        return table.sort_values(sorted(table.columns), ascending=False).head(10)

    def summary(self) -> Summary:
        """Report on mixing, chains, information criteria and columns, ending with a verdict.

        Returns
        -------
        str
            Text for a terminal, which a notebook shows as tables. Its ``tables`` and ``verdict``
            attributes hold the parts.
        """
        check_is_fitted(self)
        health = self._health()
        weights = replace(health, ess=self.ess_, rhat=self.rhat_)
        mixing = pd.DataFrame(
            [
                [np.min(h.ess), np.median(h.ess), h.high_rhat, np.max(h.rhat)]
                for h in (health, weights)
            ],
            index=["predictions", "parameters"],
            columns=["min ESS", "median ESS", "90% R-hat", "max R-hat"],
        )
        criteria = pd.DataFrame(
            [
                [c.deviance, c.standard_error, c.effective_parameters, c.unreliable.sum()]
                for c in self._criteria.values()
            ],
            index=[name.upper() for name in self._criteria],
            columns=["deviance", "standard error", "effective parameters", "unreliable rows"],
        )
        tables = {
            "Mixing (judge by the predictions: weights are not identified)": mixing,
            "Chains": chain_table(health),
            "Information criteria (lower is better)": criteria,
        }
        if not (columns := self._column_table()).empty:
            tables["Leading columns"] = columns
        run = describe_run(health, self._identity["sampler"], self._stopped_by)
        return Summary(f"{type(self).__name__}: {run}", tables, health.notes(), health.verdict())

    def to_arviz(self) -> Any:
        """Return the draws, their statistics and the log likelihood in ArviZ's container.

        The log likelihood, named ``"y"``, is unweighted. It is left out, with a warning, if the
        training data was too large to keep (over two million values).

        Returns
        -------
        arviz.InferenceData, or xarray.DataTree from ArviZ 1.0 on
        """
        check_is_fitted(self)
        groups = {"posterior": self.draws_, "sample_stats": self.sample_stats_}
        if len(self._kept) < len(self._criteria["waic"].pointwise):
            warnings.warn(
                "The training data was too large to keep, so the log likelihood is left out. "
                "waic_, loo_ and pareto_k_ cover every row.",
                UserWarning,
                stacklevel=2,
            )
        else:
            size = 16 * len(self._weights) * len(self._kept)
            require_memory(size, "The log likelihood", "Use waic_ and loo_, or fewer draws.")
            values = np.hstack([values for values, _ in self._log_likelihood(self._kept)])
            groups["log_likelihood"] = {"y": values.reshape(*self._run.draws.shape[:2], -1)}
            groups["observed_data"] = {"y": self._kept.observed}
        return to_arviz(groups, {"y": ["row"]})
