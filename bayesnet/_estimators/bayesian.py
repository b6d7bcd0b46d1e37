"""What the Bayesian estimators share: how they fit, and what they report."""

import copy
import time
from dataclasses import replace
from typing import Any, Self

import numpy as np

from .. import priors
from .._chains.mixing import measure_mixing
from .._chains.summary import Summary
from .._fitted import report
from .._fitted.extrapolation import moments_of_targets
from .._fitted.posterior import PosteriorFit
from .._fitted.predictor import rows_to_keep
from .._fitted.unseen import Unseen
from .._model.perceptron import Perceptron
from .._options import Options, check_count, is_auto, resolve
from .._steps.arguments import Arguments
from .._steps.criteria import information_criteria
from .._steps.criticism import criticize
from .._steps.modelling import set_up
from .._steps.resuming import find_start
from .._steps.running import jobs_for, run_chains
from .._steps.tasks import Task
from .._tables.matrices import as_table
from ..samplers import Sampler
from ..samplers._names import NAMED, name_of
from .base import FittedAttribute, NetworkEstimator, for_each_target
from .metadata import own_requests

_OPTIONS: dict[str, tuple[Any, type]] = {
    "prior": (priors._NAMED, priors.Prior),
    "sampler": (NAMED, Sampler),
}


def _hidden_layer_sizes(fit: PosteriorFit) -> tuple[int, ...]:
    if not isinstance(network := fit.setup.model.network, Perceptron):
        raise AttributeError("There is no hidden_layer_sizes_, as network= was given.")
    return network.widths[1:-1]


class BayesianEstimator(NetworkEstimator):
    checkpoint: Any
    # Older pickles lack these.
    architecture = robust_inputs = curves = skip_path = calibrate = "auto"
    monotonic_cst = None

    sampler_ = FittedAttribute(lambda fit: name_of(fit.setup.plan.sampler))
    hidden_layer_sizes_ = FittedAttribute(_hidden_layer_sizes)
    seed_movement_ = FittedAttribute(lambda fit: fit.mixing.seed_movement)
    calibration_ = FittedAttribute(
        lambda fit: for_each_target(copy.deepcopy(fit.calibrations), list)
    )
    ess_ = FittedAttribute(lambda fit: fit.ess_and_rhat[0])
    rhat_ = FittedAttribute(lambda fit: fit.ess_and_rhat[1])
    predictive_ess_ = FittedAttribute(lambda fit: fit.mixing.predictive_ess)
    predictive_rhat_ = FittedAttribute(lambda fit: fit.mixing.predictive_rhat)
    waic_ = FittedAttribute(lambda fit: fit.waic.deviance)
    waic_se_ = FittedAttribute(lambda fit: fit.waic.standard_error)
    p_waic_ = FittedAttribute(lambda fit: fit.waic.effective_parameters)
    loo_ = FittedAttribute(lambda fit: fit.loo.deviance)
    loo_se_ = FittedAttribute(lambda fit: fit.loo.standard_error)
    p_loo_ = FittedAttribute(lambda fit: fit.loo.effective_parameters)
    pareto_k_ = FittedAttribute(lambda fit: fit.loo.pareto_k)
    sample_stats_ = FittedAttribute(lambda fit: fit.run.statistics)
    divergences_ = FittedAttribute(lambda fit: fit.run.n_divergences)
    n_gradients_ = FittedAttribute(lambda fit: fit.run.n_gradients)
    step_size_ = FittedAttribute(lambda fit: fit.run.statistics["step_size"][:, -1])
    bfmi_ = FittedAttribute(lambda fit: fit.health.bfmi)

    def _read_task(self, y: Any, sample_weight: Any, n_rows: int) -> Task:
        raise NotImplementedError

    def fit(self, X: Any, y: Any, sample_weight: Any = None) -> Self:
        """Sample the posterior. If this fails or is interrupted, the estimator stays as it was.

        Parameters
        ----------
        X : table of shape (n_rows, n_features)
            An array, sparse matrix or DataFrame. Categories and missing values are welcome.
        y : array-like of shape (n_rows,) or (n_rows, n_targets)
            Of several targets, NaN marks a value that was not measured, and a classifier's must be
            labels of 0 or 1. For times and other censored values, see `bayesnet.censored`.
        sample_weight : array-like of shape (n_rows,), optional
            How many observations each row stands for. Doubling every weight narrows the posterior.
            Weights that sum to one are read as relative. The default model counts uneven
            fractional weights for what they are worth, which is less than their sum.

        Returns
        -------
        self
        """
        began = time.monotonic()
        arguments = Arguments.of(self, hasattr(self, "_shares_checkpoint"))
        previous = self._fitted if arguments.warm_start and self.__sklearn_is_fitted__() else None
        table = as_table(X, previous.setup.encoder.names if previous else ())
        task = self._read_task(y, sample_weight, table.shape[0])
        setup, data, repeats = set_up(arguments, table, task)
        start = find_start(arguments, setup, previous, table, task)
        if start.setup is not setup:
            data = start.setup.read_again(table, setup.encoder, data)
        setup, kept = start.setup, rows_to_keep(data)
        shares = setup.shares(data, repeats)
        run = run_chains(arguments, start, data.reweighted(shares), kept, began)
        mixing = measure_mixing(setup.model, run.draws, kept)
        n_jobs = jobs_for(arguments, setup.model)
        criteria = information_criteria(setup, run.draws, data, shares, n_jobs)
        unseen, moments = Unseen.of(setup.encoder, data), moments_of_targets(setup, data)
        fit = PosteriorFit(setup, kept, run, mixing, *criteria, unseen, target_moments=moments)
        self._keep(criticize(arguments, fit, task, data, shares, repeats))
        self._fitted.warn_if_poor(arguments.signature)
        return self

    def __sklearn_clone__(self) -> Self:
        clone = super().__sklearn_clone__()
        if self.checkpoint is not None:
            # Searches and cross-validation fit clones, each on its own data or settings.
            clone._shares_checkpoint = True
        return clone

    def set_params(self, **params: Any) -> Self:
        """Set parameters, including nested ones such as ``prior__scale``.

        A prior or sampler given by name is first turned into its object, and an object is copied,
        never changed.

        Parameters
        ----------
        **params : dict

        Returns
        -------
        self
        """
        for name, (named, base) in _OPTIONS.items():
            prefix = f"{name}__"
            nested = {
                k.removeprefix(prefix): params.pop(k) for k in list(params) if k.startswith(prefix)
            }
            if nested:
                options = params.get(name, getattr(self, name))
                if name == "sampler" and is_auto(options):  # Its settings are those of NUTS.
                    options = "nuts"
                if not isinstance(options, Options):
                    options = resolve(name, options, named, base)
                params[name] = replace(options).set_params(**nested)
        return super().set_params(**params)

    @property
    def _target_names(self) -> tuple[str, ...]:
        return self._fitted.setup.target_names

    def _monitor(self, draws: np.ndarray) -> np.ndarray:
        """The predictions whose mixing is judged. Older pickles of a `Progress` name this."""
        return self._fitted.setup.model.monitored(self._fitted.kept, draws)

    @property
    def draws_(self) -> dict[str, np.ndarray]:
        """Each weight matrix, bias and learned scale, as an array of shape (chain, draw, ...)."""
        return self._fitted.named_draws()

    @property
    def inclusion_probabilities_(self) -> np.ndarray:
        """Under a spike-and-slab prior, the posterior probability that each column is in."""
        if (means := self._fitted.mean_multipliers("gate")) is None:
            raise AttributeError("inclusion_probabilities_ needs prior='spike_and_slab'.")
        return means

    def compact(self, n_draws: int = 100) -> Self:
        """Return a small copy for serving: fewer draws, no training rows and no chain state.

        It predicts, saves and reports the diagnostics of the whole run. It cannot be continued by
        ``warm_start``, exported by `to_arviz` or drawn by ``DiagnosticsDisplay``. It forgets which
        training rows belonged together, so it predicts a known customer as a new one.

        Parameters
        ----------
        n_draws : int, default=100
            The draws to keep, over all the chains. The Monte Carlo error of a prediction is about
            its posterior deviation over the square root of this.

        Returns
        -------
        estimator
        """
        check_count("n_draws", n_draws)
        fit, compacted = self._fitted.compact(n_draws), type(self).__new__(type(self))
        compacted.__dict__ = vars(self) | {"_fit_value": fit}
        own_requests(compacted)
        return compacted

    def summary(self) -> Summary:
        """Report on the chains, the predictions for left-out rows and the columns, with a verdict.

        Returns
        -------
        str
            Text for a terminal, which a notebook shows as tables. Its ``tables`` and ``verdict``
            attributes hold the parts.
        """
        return report.summarize(self._fitted, type(self).__name__)

    def to_arviz(self) -> Any:
        """Return the draws, their statistics and the log likelihood in ArviZ's container.

        The log likelihood, named ``"y"``, is unweighted, and is of all of a row's targets. It is
        left out, with a warning, if the training data was too large to keep (over two million
        values). There is also a warning if ArviZ cannot reproduce ``loo_`` from it, as when the
        rows have weights.

        Returns
        -------
        arviz.InferenceData, or xarray.DataTree from ArviZ 1.0 on
        """
        return report.export(self._fitted)
