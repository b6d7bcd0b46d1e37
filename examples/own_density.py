"""Sample your own density: the change point of a series of counts, an integer, and two rates."""

import numpy as np
from _options import BUDGET
from matplotlib import pyplot

from bayesnet import sample
from bayesnet.samplers import DHMC

counts = np.random.default_rng(0).poisson(np.repeat([3.0, 1.0], [40, 60]))


def totals(x):
    """The events and the periods before and after the change."""
    change = int(x[0])
    return np.array([counts[:change].sum(), counts[change:].sum()]), np.array(
        [change, 100 - change]
    )


def log_density(x):
    if not 1 <= x[0] < 100:
        return -np.inf
    events, periods = totals(x)
    return events @ x[1:] - periods @ np.exp(x[1:]) - 0.5 * x[1:] @ x[1:]


def gradient(x):
    events, periods = totals(x)
    return [0, *(events - periods * np.exp(x[1:]) - x[1:])]


sampler = DHMC(discrete=[0], n_steps=10)
result = sample(
    log_density, [50, 0, 0], gradient=gradient, sampler=sampler, random_state=0, **BUDGET
)
print(result.summary())
print(
    "\n90% interval of the change point:", np.quantile(np.floor(result.draws[..., 0]), [0.05, 0.95])
)

figure, (above, below) = pyplot.subplots(2, figsize=(7, 4), sharex=True, layout="constrained")
above.plot(counts, ".")
above.set_ylabel("Count")
below.hist(result.draws[..., 0].ravel(), np.arange(101), density=True)
below.set(xlabel="Period", ylabel="Chance of the change")
figure.savefig("change_point.png", dpi=90)
print("Wrote change_point.png")
