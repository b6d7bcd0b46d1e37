"""Is the posterior better than an early-stopping ensemble on this data?"""

import pandas as pd
from _options import BUDGET, QUICK
from sklearn.datasets import make_classification
from sklearn.model_selection import cross_validate

from bayesnet import BayesianMLPClassifier, EarlyStoppingEnsembleClassifier
from bayesnet.plots import CalibrationDisplay

X, y = make_classification(1500, 20, n_informative=5, n_clusters_per_class=3, random_state=0)
X, X_test, y, y_test = X[:500], X[500:], y[:500], y[500:]
bayesian = BayesianMLPClassifier(random_state=0, **BUDGET)
ensemble = EarlyStoppingEnsembleClassifier(random_state=0, max_epochs=5 if QUICK else 1000)

scores = {
    name: pd.DataFrame(
        cross_validate(model, X, y, cv=3, scoring=["neg_log_loss", "accuracy"])
    ).mean()
    for name, model in {"Bayesian": bayesian, "ensemble": ensemble}.items()
}
print(pd.DataFrame(scores).round(3))

display = CalibrationDisplay.from_estimator(
    bayesian.fit(X, y), X_test, y_test, baseline=ensemble.fit(X, y)
)
display.figure_.savefig("calibration.png")
print("Wrote calibration.png")
