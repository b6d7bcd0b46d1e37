"""Sample the weights of your own torch module: a small convolutional network on digits."""

from _options import BUDGET
from matplotlib import pyplot
from sklearn.datasets import load_digits
from sklearn.model_selection import train_test_split
from torch import nn

from bayesnet import BayesianMLPClassifier
from bayesnet.samplers import MCLMC

X, y = load_digits(return_X_y=True)
X, X_test, y, y_test = train_test_split(X / 8 - 1, y, train_size=300, random_state=0)

network = nn.Sequential(
    nn.Unflatten(1, (1, 8, 8)),
    nn.Conv2d(1, 6, kernel_size=4, stride=2),
    nn.Tanh(),
    nn.Flatten(),
    nn.Linear(6 * 3 * 3, 10),
)
model = BayesianMLPClassifier(
    network=network,
    prior="normal",
    sampler=MCLMC(steps_per_draw=8),
    standardize=False,  # A filter should see every pixel on the same scale.
    random_state=0,
    **BUDGET,
).fit(X, y)

print({name: draws.shape for name, draws in model.draws_.items()})
print(f"Test accuracy {model.score(X_test, y_test):.3f}")
print(model.summary().verdict)

order = model.predict_uncertainty(X_test)["epistemic"].to_numpy().argsort()
figure, axes = pyplot.subplots(2, 8, figsize=(8, 2.6), layout="constrained")
figure.suptitle("The test digits on which the draws agree most (above) and least (below)")
for row, ax in zip([*order[:8], *order[-8:]], axes.flat, strict=True):
    ax.imshow(X_test[row].reshape(8, 8), cmap="gray_r")
    ax.set(title=f"Read as {model.predict(X_test[[row]])[0]}", xticks=[], yticks=[])
figure.savefig("digits.png", dpi=90)
print("Wrote digits.png")
