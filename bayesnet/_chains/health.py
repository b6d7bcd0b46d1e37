"""Judging the chains of a finished run, as opposed to the model."""

import warnings
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from sklearn.exceptions import ConvergenceWarning

from .._model.model import Model
from ..diagnostics import bfmi

LARGEST_RHAT = 1.05  # for the 90th percentile
SMALLEST_ESS = 100  # for the median
LARGEST_DIVERGENT_SHARE = 0.01
SMALLEST_BFMI = 0.3
LARGEST_SEED_MOVEMENT = 0.15
FEWEST_JUDGED_DRAWS = 4  # in a chain, as R-hat compares its halves


@dataclass(frozen=True)
class Health:
    draws: np.ndarray
    statistics: dict[str, np.ndarray]
    ess: np.ndarray
    rhat: np.ndarray
    subject: str  # what `ess` and `rhat` are of, with a trailing space, or ""
    further_problems: Sequence[str] = ()  # that the sampler found
    cure: str = ""  # for poor mixing, where a longer run would not help
    seed_movement: float = 0.0
    should_mix: bool = True  # Chains that were never going to agree are judged by that alone.

    @property
    def high_rhat(self) -> float:
        # Interpolating between two infinite values would give NaN.
        return float(np.quantile(np.minimum(self.rhat, 1e6), 0.9))

    @property
    def bfmi(self) -> np.ndarray:
        energy = self.statistics.get("energy")
        return (
            np.full(len(self.statistics["diverging"]), np.nan) if energy is None else bfmi(energy)
        )

    def _divergence_cure(self) -> str:
        if not self.should_mix:
            return "lower the sampler's first_step_size and step_size"
        if "energy_variance" in self.statistics:
            return "lower sampler__energy_error"
        if "n_undone" in self.statistics:
            return "lower sampler__heating or sampler__step_size, or use sampler='nuts'"
        return "raise sampler__target_accept (try 0.95), or use a prior with lighter tails"

    def problems(self) -> list[str]:
        """What makes the run poor, each with what to change."""
        n_draws, problems = self.statistics["diverging"].shape[1], []
        if n_draws < FEWEST_JUDGED_DRAWS:
            return [f"{n_draws} draws in a chain are too few to judge; raise n_draws"]
        if self.should_mix and not (self.high_rhat <= LARGEST_RHAT):
            problems.append(
                f"the chains disagree (90th-percentile {self.subject}R-hat {self.high_rhat:.3f}, "
                f"over {LARGEST_RHAT}); {self.cure or 'raise n_warmup and n_draws'}"
            )
        if self.should_mix and not (np.median(self.ess) >= SMALLEST_ESS):
            problems.append(
                f"the draws are worth too few independent ones (median {self.subject}ESS "
                f"{np.median(self.ess):.0f}, under {SMALLEST_ESS}); {self.cure or 'raise n_draws'}"
            )
        if any(
            all(np.array_equal(draw, chain[0]) for draw in chain)
            for chain in self.draws
            if len(chain) > 1
        ):
            problems.append("a chain never moved; raise n_warmup, or lower a fixed step_size")
        share = self.statistics["diverging"].mean()
        if share > LARGEST_DIVERGENT_SHARE:
            problems.append(
                f"{share:.1%} of transitions diverged; {self.cure or self._divergence_cure()}"
            )
        # Where ranks agree, a few wild draws may still decide the means.
        if self.seed_movement > LARGEST_SEED_MOVEMENT and not (self.should_mix and problems):
            problems.append(
                f"another seed would move the predictions by {self.seed_movement:.0%} of the "
                "spread of y; raise n_chains, or n_warmup"
            )
        return [*problems, *self.further_problems]

    def warn_if_poor(self, stacklevel: int = 3, signature: str = "") -> None:
        """`signature` ends the message, to say whose run it is."""
        if problems := self.problems():
            message = "".join(f"\n- {problem[0].upper()}{problem[1:]}." for problem in problems)
            warnings.warn(
                f"The posterior sample is poor:{message}{signature}",
                ConvergenceWarning,
                stacklevel=stacklevel,
            )

    def notes(self) -> list[str]:
        """What is worth knowing, though it does not make the run poor."""
        notes = []
        for index, diverging in enumerate(self.statistics["diverging"]):
            if diverging.any():
                draws = np.flatnonzero(diverging)
                listed = ", ".join(map(str, draws[:10])) + (", ..." if len(draws) > 10 else "")
                notes.append(f"Chain {index} had {len(draws)} divergent draws: {listed}.")
        for index in np.flatnonzero(self.bfmi < SMALLEST_BFMI).tolist():
            notes.append(
                f"Chain {index} has low E-BFMI ({self.bfmi[index]:.2f}, under {SMALLEST_BFMI}): "
                "it explores the tails slowly. A non-centred prior usually helps."
            )
        return notes

    def verdict(self, misfits: Sequence[str] = (), passed: str = "") -> str:
        """`misfits` is the problems of the model, and `passed` what to add if all is well."""
        if problems := [*self.problems(), *misfits]:
            return f"Do not rely on this fit yet: {'. Also, '.join(problems)}."
        if not self.should_mix:
            return f"The predictions are steady enough to rely on. {passed}".strip()
        return f"The chains agree and have mixed well enough to rely on. {passed}".strip()


def cure_for_poor_mixing(model: Model) -> str:
    """Heavy tails let a network reach ever larger weights, which no practical run covers."""
    layout = model.layout
    if model.network.n_layers == 1:
        return ""
    uncapped = {at for b in layout.blocks if "slab" not in b.links for at in b.links.values()}
    for factor in layout.hyperparameters:
        if factor.offset in uncapped and factor.family == "half_cauchy":
            return "cap the prior's tails with prior='regularized_horseshoe'"
        if factor.offset in uncapped and factor.family == "inverse_gamma" and factor.first < 2:
            return "lighten the prior's tails with prior__shape=5"
    return ""
