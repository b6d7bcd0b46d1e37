"""Choose a prior by cross-validation, and then by LOO, which needs one fit per prior."""

import numpy as np
import pandas as pd
from _options import BUDGET
from sklearn.datasets import load_wine
from sklearn.model_selection import GridSearchCV
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import StandardScaler

from bayesnet import BayesianMLPClassifier, CriterionSearch

X, y = load_wine(return_X_y=True)
pipeline = make_pipeline(StandardScaler(), BayesianMLPClassifier(random_state=0, **BUDGET))
grid = {"bayesianmlpclassifier__prior": ["normal", "ard", "horseshoe"]}

search = GridSearchCV(pipeline, grid, scoring="neg_log_loss", n_jobs=-1).fit(X, y)
by_loo = CriterionSearch(pipeline, grid, n_jobs=-1).fit(X, y)
losses = {
    "cross-validated log loss": -search.cv_results_["mean_test_score"],
    "LOO log loss": -by_loo.cv_results_["mean_test_score"],
    "LOO reliable": by_loo.cv_results_["reliable"],
}
print(pd.DataFrame(losses, index=grid["bayesianmlpclassifier__prior"]).round(3))

best = search.best_estimator_[-1]
print(f"\nBest prior: {best.prior}")
print(f"WAIC: {best.waic_:.1f}")
print(f"Median ESS: {np.median(best.ess_):.0f}")
print(f"Divergences: {best.divergences_}\n")
print(best.summary())
