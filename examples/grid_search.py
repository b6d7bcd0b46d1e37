"""Search over priors and samplers on a raw table, and read each candidate's diagnostics."""

import pandas as pd
from _options import BUDGET
from _penguins import X, y
from matplotlib import pyplot
from sklearn.model_selection import GridSearchCV, StratifiedKFold

from bayesnet import BayesianMLPClassifier
from bayesnet.model_selection import median_ess, neg_divergences, neg_waic

n_texts, n_gaps = X.select_dtypes(exclude="number").shape[1], X.isna().sum().sum()
print(f"{len(X)} rows, {n_texts} columns of text, {n_gaps} gaps\n")

model = BayesianMLPClassifier(architecture="tabular", random_state=0, **BUDGET)
grid = {"prior": ["tabular", "scaled_normal"], "sampler": ["nuts", "xhmc", "sghmc"]}
scoring = {"loss": "neg_log_loss", "waic": neg_waic, "ess": median_ess, "failed": neg_divergences}
folds = StratifiedKFold(3, shuffle=True, random_state=0)  # The rows are in order of species.
search = GridSearchCV(model, grid, scoring=scoring, refit="loss", cv=folds, n_jobs=-1).fit(X, y)

results = pd.DataFrame(search.cv_results_).set_index(["param_prior", "param_sampler"])
table = pd.DataFrame(
    {
        "log loss": -results["mean_test_loss"],
        "standard error": results["std_test_loss"] / (folds.n_splits - 1) ** 0.5,
        "WAIC": -results["mean_test_waic"],
        "median ESS": results["mean_test_ess"].round(),
        "divergences": results["mean_test_failed"].abs(),
        "seconds": results["mean_fit_time"],
    }
).rename_axis(["prior", "sampler"])
print(table.round(3).to_string())
print("\nThe samplers draw from the same posterior, so they should differ only in their cost.")
print(f"Best: {search.best_params_}\n")
print(search.best_estimator_.summary())

figure, axes = pyplot.subplots(1, 3, figsize=(9, 3), sharey=True, layout="constrained")
for name, ax in zip(["log loss", "median ESS", "seconds"], axes, strict=True):
    errors = table["standard error"] if name == "log loss" else None
    ax.barh([", ".join(each) for each in table.index], table[name], xerr=errors)
    ax.set_xlabel(name)
figure.savefig("grid_search.png", dpi=90)
print("\nWrote grid_search.png")
