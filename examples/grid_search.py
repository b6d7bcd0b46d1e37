"""Search over priors on a raw table, beside the early-stopping ensemble."""

import numpy as np
import pandas as pd
from _options import BUDGET
from _penguins import X, y
from sklearn.model_selection import GridSearchCV, StratifiedKFold, cross_val_score

from bayesnet import BayesianMLPClassifier, EarlyStoppingEnsembleClassifier

n_texts, n_gaps = X.select_dtypes(exclude="number").shape[1], X.isna().sum().sum()
print(f"{len(X)} rows, {n_texts} columns of text, {n_gaps} gaps\n")
folds = StratifiedKFold(3, shuffle=True, random_state=0)  # The rows are in order of species.
priors, scoring = ["tabular", "ard", "scaled_normal"], {"scoring": "neg_log_loss", "cv": folds}
model = BayesianMLPClassifier(random_state=0, **BUDGET)
search = GridSearchCV(model, {"prior": priors}, n_jobs=-1, **scoring).fit(X, y)
ensemble = cross_val_score(EarlyStoppingEnsembleClassifier(random_state=0), X, y, **scoring)
losses = -np.append(search.cv_results_["mean_test_score"], ensemble.mean())
print(pd.DataFrame({"cross-validated log loss": losses}, [*priors, "ensemble"]).round(3))

best = search.best_estimator_
print(f"\nBest prior: {best.prior}")
print(f"WAIC: {best.waic_:.1f}")
print(f"Median ESS: {np.median(best.ess_):.0f}")
print(f"Divergences: {best.divergences_}\n")
print(best.summary())
