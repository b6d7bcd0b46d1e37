"""A user's own module, and a sampler that is quick enough for it."""

from torch import nn

from bayesnet.samplers import NUTS

SHORT = {"sampler": NUTS(max_depth=3)}


def noisy_module():
    module = nn.Sequential(
        nn.ReLU(inplace=True), nn.Linear(5, 3), nn.BatchNorm1d(3), nn.Dropout(), nn.Linear(3, 2)
    )
    module[1].bias.requires_grad_(False)
    return module
