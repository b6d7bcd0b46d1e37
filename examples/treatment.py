"""Estimate how much hormones lowered the chance that breast cancer returned within three years.

The data is the German Breast Cancer Study Group's (Schumacher et al. 1994), and comes with
scikit-survival. Older women were likelier to get hormones. Those who left the study early are left
out here, which assumes that their leaving said nothing about their health.
"""

import numpy as np
from _options import BUDGET
from matplotlib import pyplot
from sksurv.datasets import load_gbsg2

from bayesnet import BayesianMLPClassifier
from bayesnet.inspection import treatment_effect

X, outcomes = load_gbsg2()
is_early = outcomes["time"] <= 3 * 365
is_known = outcomes["cens"] | ~is_early
X, returned = X[is_known], is_early[is_known]

model = BayesianMLPClassifier(random_state=0, **BUDGET).fit(X, returned)
effect = treatment_effect(model, X, returned, "horTh")
print(effect)

off, on = (model.predict_proba_draws(X.assign(horTh=level))[..., 1] for level in effect.levels)
bare = (on - off).mean(axis=1)
print(f"The bare difference of predictions, which the prior shrinks, is {bare.mean():.3f}.")

figure, ax = pyplot.subplots(figsize=(7, 3), layout="constrained")
for label, draws in {"corrected": effect.draws, "bare difference": bare}.items():
    ax.hist(draws, np.linspace(-0.3, 0.1, 50), density=True, alpha=0.6, label=label)
ax.set(xlabel="Effect of hormones on the chance of a return", yticks=[])
ax.legend()
figure.savefig("treatment.png", dpi=90)
print("Wrote treatment.png")
