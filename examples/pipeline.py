"""Fit a Bayesian network in a pipeline, and read its diagnostics."""

from _options import BUDGET
from sklearn.datasets import load_breast_cancer
from sklearn.metrics import log_loss
from sklearn.model_selection import train_test_split
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import StandardScaler

from bayesnet import BayesianMLPClassifier, plots

X, y = load_breast_cancer(return_X_y=True, as_frame=True)
X, X_test, y, y_test = train_test_split(X, y, stratify=y, random_state=0)

model = BayesianMLPClassifier(random_state=0, n_jobs=-1, verbose=1, **BUDGET)
pipeline = make_pipeline(StandardScaler(), model).set_output(transform="pandas").fit(X, y)

print(model.summary())
print(f"\nTest accuracy {pipeline.score(X_test, y_test):.3f}")
print(f"Test log loss {log_loss(y_test, pipeline.predict_proba(X_test)):.3f}")

plots.DiagnosticsDisplay.from_estimator(model).figure_.savefig("pipeline.png")
print("Wrote pipeline.png")
