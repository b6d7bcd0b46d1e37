"""Split predictions of the progress of diabetes among their columns, with credible intervals.

The data is that of Efron et al. (2004), which comes with scikit-learn.
"""

from _options import BUDGET
from matplotlib import pyplot
from sklearn.datasets import load_diabetes
from sklearn.model_selection import train_test_split

from bayesnet import BayesianMLPRegressor
from bayesnet.inspection import explain
from bayesnet.plots import RowReasonsDisplay, TableReasonsDisplay

X, X_test, y, _ = train_test_split(
    *load_diabetes(return_X_y=True, as_frame=True, scaled=False), random_state=0
)
reasons = explain(BayesianMLPRegressor(random_state=0, **BUDGET).fit(X, y), X_test)

figure, (left, right) = pyplot.subplots(1, 2, figsize=(11, 4), layout="constrained")
print(RowReasonsDisplay.from_explanation(reasons, row=0, ax=left).reasons.round(1))
TableReasonsDisplay.from_explanation(reasons, ax=right)
figure.savefig("reasons.png", dpi=90)
print("Wrote reasons.png")
