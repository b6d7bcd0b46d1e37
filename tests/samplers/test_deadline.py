"""When a run with `max_time` ends its warm-up and stops. The seconds are made up."""

from types import SimpleNamespace

import pytest

from bayesnet._chains.deadline import Costs, Deadline
from bayesnet.samplers._warmup import Warmup

SAMPLING = SimpleNamespace(warmup=Warmup.of(75, "dense", shears=False))


def at(iteration):
    return SimpleNamespace(iteration=iteration, n_warmup=75, n_draws=max(iteration - 75, 0))


@pytest.mark.parametrize(
    "costs", [Costs(), Costs(spent=3), Costs(each_draw=0.5), Costs(full_metric=40)], ids=repr
)
@pytest.mark.parametrize("seconds_each", [0.05, 0.3, 1.0])
def test_a_whole_fit_keeps_to_its_time_and_uses_most_of_it(costs, seconds_each):
    deadline, run, elapsed, is_stopped = Deadline(10, costs, SAMPLING), at(0), 0.0, False
    while not (is_stopped and run.n_draws):
        estimates = run.iteration == SAMPLING.warmup.windows[0][-1] < run.n_warmup
        elapsed += seconds_each + costs.full_metric * estimates
        run.iteration += 1
        run.n_draws = max(run.iteration - run.n_warmup, 0)
        is_stopped |= deadline.is_due(run, elapsed, seconds_each)
        if is_stopped or deadline.ends_warmup(run, elapsed, seconds_each):
            run.n_warmup = min(run.n_warmup, run.iteration + 1)
    assert 7.5 <= costs.spent + elapsed + run.n_draws * costs.each_draw <= 12.5


def test_a_dense_metric_that_there_is_time_for_is_estimated():
    deadline = Deadline(100, Costs(full_metric=40), SAMPLING)
    assert not any(deadline.ends_warmup(at(i), 0.1 * i, 0.1) for i in range(75))
