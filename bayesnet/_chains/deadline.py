"""When to end warm-up and when to stop, so that a whole fit keeps to `max_time`."""

from dataclasses import dataclass

from .run import Run, Sampling

# Forecasts are rough. Those under this share of the time are ignored, so that they stop no run
# that would have finished.
_SLACK = 0.25


@dataclass(frozen=True)
class Costs:
    """Of the work beside the chains' usual iterations, in seconds."""

    spent: float = 0.0  # before the chains began
    each_draw: float = 0.0  # to judge one more draw in every chain, after they end
    full_metric: float = 0.0  # to estimate it, and use it for the rest of warm-up


@dataclass(frozen=True)
class Deadline:
    """Its methods take the seconds that the chains have run, and those of one iteration."""

    max_time: float
    costs: Costs
    sampling: Sampling

    def _left(self, elapsed: float, n_draws: int) -> float:
        judging = max(n_draws * self.costs.each_draw - _SLACK * self.max_time, 0)
        return self.max_time - self.costs.spent - elapsed - judging

    def is_due(self, run: Run, elapsed: float, seconds_each: float) -> bool:
        """A run that stops in warm-up still takes one more iteration of it, and one draw."""
        n_needed = 3 if run.iteration < run.n_warmup else 1
        return self._left(elapsed, run.n_draws + 1) <= n_needed * seconds_each

    def ends_warmup(self, run: Run, elapsed: float, seconds_each: float) -> bool:
        """Whether the rest of it would leave no time for draws."""
        left = self._left(elapsed, 1) - self.max_time / 10
        rest = max(run.n_warmup - run.iteration, 0) * seconds_each
        if run.iteration in self.last_chances:
            return rest + self.costs.full_metric > left
        return self.costs.spent + elapsed > self.max_time / 2 and rest > left

    @property
    def last_chances(self) -> list[int]:
        """The iterations at which warm-up can still end without another estimate of the metric."""
        windows = self.sampling.warmup.windows if self.costs.full_metric else ()
        return [window[-1] - 1 for window in windows]
