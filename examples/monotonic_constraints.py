"""Make the predicted progress of diabetes rise with age and with blood sugar.

The data is that of Efron et al. (2004), which comes with scikit-learn.
"""

from _options import BUDGET
from matplotlib import pyplot
from sklearn.datasets import load_diabetes
from sklearn.model_selection import train_test_split

from bayesnet import BayesianMLPRegressor
from bayesnet.plots import EffectDisplay

X, y = load_diabetes(return_X_y=True, as_frame=True, scaled=False)
X, X_test, y, y_test = train_test_split(X.rename(columns={"s6": "sugar"}), y, random_state=0)
rules = {"age": 1, "sugar": 1, "bmi": 1}

figure, axes = pyplot.subplots(2, 2, figsize=(8, 5), layout="constrained", sharey=True)
for (title, given), row in zip({"Free": None, "With rules": rules}.items(), axes, strict=True):
    model = BayesianMLPRegressor(monotonic_cst=given, random_state=0, **BUDGET).fit(X, y)
    falls = model.predict(X_test.assign(age=X_test.age + 5)) < model.predict(X_test)
    print(f"{title}: R2 {model.score(X_test, y_test):.3f}; {falls.mean():.0%} gain by being older")
    for column, ax in zip(("age", "sugar"), row, strict=True):
        EffectDisplay.from_estimator(model, X, column, ax=ax)
        ax.set_title(title)
figure.savefig("monotone.png", dpi=90)
print("Wrote monotone.png")
