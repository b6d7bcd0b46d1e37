"""Times to the return of breast cancer, with credible bands beside Kaplan-Meier curves.

The data is the German Breast Cancer Study Group's (Schumacher et al. 1994). It comes with
scikit-survival, which this example needs.
"""

from _options import BUDGET
from sklearn.model_selection import train_test_split
from sksurv.datasets import load_gbsg2

from bayesnet import BayesianMLPSurvival, plots
from bayesnet.model_selection import neg_integrated_brier_score

X, X_test, y, y_test = train_test_split(*load_gbsg2(), test_size=0.4, random_state=0)
model = BayesianMLPSurvival(random_state=0, **BUDGET).fit(X, y)
print(f"Concordance {model.score(X_test, y_test):.3f}")
print(f"Integrated Brier score {-neg_integrated_brier_score(model, X_test, y_test):.3f}")

five_years = [5 * 365]
chance = model.predict_survival_function(X_test[:1], times=five_years)[0, 0]
low, high = model.predict_survival_interval(X_test[:1], five_years)[0, 0]
print(f"One patient's chance of five years without it: {chance:.0%} ({low:.0%} to {high:.0%})")

display = plots.SurvivalDisplay.from_estimator(model, X_test, y_test)
display.ax_.set_xlabel("days")
display.figure_.savefig("survival.png", dpi=110)
print("Wrote survival.png")
