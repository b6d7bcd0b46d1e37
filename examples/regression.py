"""Regression with predictive intervals, and a choice of likelihood by LOO."""

from _options import BUDGET
from sklearn.datasets import load_diabetes
from sklearn.model_selection import train_test_split

from bayesnet import BayesianMLPRegressor, compare, plots

X, X_test, y, y_test = train_test_split(*load_diabetes(return_X_y=True), random_state=0)
models = {
    name: BayesianMLPRegressor(likelihood=name, random_state=0, **BUDGET).fit(X, y)
    for name in ("gaussian", "student_t")
}
ranking = compare(models)
print(ranking.round(1).to_string())

best = models[ranking.index[0]]
low, high = best.predict_interval(X_test, coverage=0.9).T
print(f"\nTest R2 {best.score(X_test, y_test):.2f}")
print(f"The 90% intervals hold {((low <= y_test) & (y_test <= high)).mean():.0%} of the test rows")

plots.IntervalDisplay.from_estimator(best, X_test, y_test).figure_.savefig("regression.png")
print("Wrote regression.png")
