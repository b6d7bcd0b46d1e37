"""The Bayesian classifier."""

from typing import Any

from .._steps.tasks import Classification, Task
from .bayesian import BayesianEstimator
from .class_predictions import ClassPredictions


class BayesianMLPClassifier(ClassPredictions, BayesianEstimator):
    """A neural network classifier that averages over draws from the posterior of its weights.

    Parameters
    ----------
    hidden_layer_sizes : sequence of int or "auto", default="auto"
        The units in each hidden layer. ``()`` gives Bayesian logistic or softmax regression. "auto"
        is (24, 12), and up to (126, 64) under the minibatch sampler. Several targets get wider
        layers, of at least 24 units and two for each target, up to 64.
    activation : {"auto", "relu", "smooth_relu", "tanh", "logistic", "identity", "gelu"}
        "auto", the default, is "smooth_relu" in the tabular `architecture`, and otherwise "relu".
        The smooth rectifier is 0 below -1, x above 1, and (x + 1)^2 / 4 between.
    prior : str, Prior, torch distribution, or a sequence with one per layer, default="tabular"
        The names are "tabular", "ard", "normal", "scaled_normal", "normal_inverse_gamma",
        "horseshoe", "regularized_horseshoe" and "spike_and_slab". See `bayesnet.priors`.
    sampler : str or Sampler, default="auto"
        "auto" is "nuts", the exact no-U-turn sampler, on up to 5,000 rows, and "adam_langevin",
        which takes minibatches, on more. See `bayesnet.samplers` for the rest.
    metric : {"diag", "unit", "gradient_diag", "dense", "low_rank"}, default="diag"
        What warm-up learns about the posterior's shape.
    n_chains : int, default=4
    n_warmup : int, default=75
        Iterations that each chain spends on tuning. They are not stored.
    n_draws : int or "auto", default="auto"
        Draws that each chain stores. "auto" is 225, or 25 under "adam_langevin". Under NUTS, and
        with at least 4 chains, 75 warm-up iterations and 225 draws, chains that have not mixed go
        on for up to sixteen times as long, and are thinned to this number.
    link : {"logit", "probit"}, default="logit"
        The link for two classes. More classes use a softmax.
    network : torch.nn.Module, optional
        Replaces `hidden_layer_sizes`, `activation` and `fit_intercept`. It takes a (rows, inputs)
        matrix and returns logits. It is copied and run in evaluation mode, never changed.
    fit_intercept : bool, default=True
        Whether the layers have biases.
    standardize : bool, default=True
        Whether to centre and scale the inputs. The priors' defaults assume standardised inputs.
    architecture : {"auto", "tabular", "plain"}, default="auto"
        "tabular" has the smooth rectifier and the next three parts, and in a regressor also varying
        noise and a likelihood that suits y. "plain" has none of them. Each part's own argument
        overrides this. Name one to compare priors on the same network: "auto" is "tabular" under
        the default prior with hidden layers, and "plain" otherwise.
    robust_inputs : {"auto", True, False}, default="auto"
        Whether to level off heavy tails, and to set aside stray values and codes such as -999.
        It needs `standardize`.
    curves : {"auto", True, False}, default="auto"
        Whether each numeric column also enters as a learned piecewise-linear curve.
    skip_path : {"auto", True, False}, default="auto"
        Whether the inputs and curves also go straight to the outputs, which lets samplers take
        longer steps. Under the default prior, jumps, waves and the intercepts of related rows go
        with it. For all three, "auto" follows `architecture`. If that is "auto" too, they are
        left out where they would give a dense metric or a learned proposal over 500 parameters.
    monotonic_cst : array-like of int of shape (n_features,) or dict, optional
        For each column, 1 if the probability of the second class may only rise with it, -1 if it
        may only fall, and 0 if it is free. A dict gives them by column name. The columns may hold
        numbers, dates or ordered categories. Every draw obeys the rules, beyond the training range
        too. They need two classes, or labels of 0 and 1, each of which then obeys them.
    calibrate : {"auto", True, False}, default="auto"
        Whether to correct predictions that are too timid or too bold, as judged on training rows
        that are left out one at a time. It needs no further fit, and leaves ``draws_`` as they are.
        "auto" means True in the tabular `architecture`.
    class_weight : dict, list of dict or "balanced", optional
        Multiplies each class's predicted odds. The posterior is fitted without it. A list has an
        entry for each of several labels.
    backend : {"auto", "native", "torch"}, default="auto"
        "auto" takes the compiled core unless `network`, `prior` or `device` needs torch.
    device : str, default="cpu"
        The torch device that computes gradients.
    dtype : {"float32", "float64"}, default="float32"
    warm_start : bool, default=False
        If True, another `fit` on the same data adds `n_draws` draws to the same chains. With a
        higher `n_warmup`, they first go back to warm-up, and their earlier draws are dropped.
    checkpoint : str or path-like, optional
        A directory in which to keep the run, so that the same `fit` resumes after a crash.
    max_time : float, optional
        Seconds that the whole fit should keep to. Sampling stops in time, with the draws it has.
    callbacks : sequence of Callback or functions, optional
        They watch the run and can stop it. See `bayesnet.callbacks`.
    n_jobs : int, optional
        Chains to run at once; -1 means all cores. By default it takes all that OpenMP may use, its
        share inside a parallel search, and one if torch is used. The draws do not depend on it.
    random_state : int or NumPy generator, optional
    verbose : int, default=0
        1 shows a progress bar.

    Attributes
    ----------
    classes_ : ndarray of shape (n_classes,)
        Of several labels, their positions, as in ``MLPClassifier``.
    sampler_ : str
    hidden_layer_sizes_ : tuple of int
        What was used.
    seed_movement_ : float
        How far another seed would move a prediction, as a share of the standard deviation of y.
    calibration_ : dict
        What `calibrate` did: the ``"power"`` that probabilities are raised to before they are
        scaled to sum to one and, unless that is one, the factors of the ``"odds"`` that keep each
        class's total. It is empty if calibration is off. Several targets have a list of these.
    draws_ : dict of ndarray of shape (chain, draw, ...)
        ``"weight_0"``, ``"bias_0"`` and so on, and each learned scale. The weights act on the
        standardised inputs.
    waic_, loo_ : float
        Estimates of out-of-sample deviance; lower is better. They score the posterior's own
        predictions, before any calibration.
    waic_se_, loo_se_, p_waic_, p_loo_ : float
        Their standard errors and effective numbers of parameters.
    pareto_k_ : ndarray of shape (n_rows,)
        Over 0.7, a row's part in `loo_` is unreliable. A minibatch fit judges only some rows, and
        has NaN for the rest.
    ess_, rhat_ : ndarray of shape (n_parameters,)
        Each parameter's effective sample size (ESS) and R-hat, in the order of `draws_`.
    predictive_ess_, predictive_rhat_ : ndarray
        The same for predictions on up to 100 training rows. Weights are not identified, so
        warnings rest on these.
    divergences_ : int
        After warm-up, over all chains. For unadjusted samplers, blow-ups that were undone.
    bfmi_, step_size_ : ndarray of shape (n_chains,)
        `bfmi_` is NaN for samplers that have no Hamiltonian.
    sample_stats_ : dict of ndarray of shape (chain, draw)
        Each draw's statistics, under ArviZ's names.
    n_gradients_ : int
        Gradient evaluations, warm-up included.
    feature_importances_ : ndarray of shape (n_features,)
    inclusion_probabilities_ : ndarray of shape (n_features,)
        Only under a spike-and-slab prior.
    input_names_, input_mean_, input_scale_ : ndarray of shape (n_inputs,)
        The network's inputs, and their standardisation.
    n_features_in_ : int
    feature_names_in_ : ndarray of shape (n_features,)
        Only if X had column names.

    Examples
    --------
    >>> from sklearn.datasets import load_iris
    >>> X, y = load_iris(return_X_y=True)
    >>> BayesianMLPClassifier(random_state=0).fit(X, y).predict(X[[0, 50, 100]])
    array([0, 1, 2])
    """

    link: str

    def __init__(
        self,
        hidden_layer_sizes: Any = "auto",
        activation: str = "auto",
        *,
        prior: Any = "tabular",
        sampler: Any = "auto",
        metric: str = "diag",
        n_chains: int = 4,
        n_warmup: int = 75,
        n_draws: Any = "auto",
        link: str = "logit",
        network: Any = None,
        fit_intercept: bool = True,
        standardize: bool = True,
        architecture: str = "auto",
        robust_inputs: Any = "auto",
        curves: Any = "auto",
        skip_path: Any = "auto",
        monotonic_cst: Any = None,
        calibrate: Any = "auto",
        class_weight: Any = None,
        backend: str = "auto",
        device: Any = "cpu",
        dtype: Any = "float32",
        warm_start: bool = False,
        checkpoint: Any = None,
        max_time: float | None = None,
        callbacks: Any = None,
        n_jobs: int | None = None,
        random_state: Any = None,
        verbose: int = 0,
    ) -> None:
        self._store_arguments(locals())

    def _read_task(self, y: Any, sample_weight: Any, n_rows: int) -> Task:
        return Classification.read(y, sample_weight, n_rows, self.class_weight, self.link).counted()
