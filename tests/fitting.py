"""Small models, and made-up data to fit them to."""

import numpy as np
from helpers import study

LINE = 'states.x = { initial = 0, min = -inf }\nparameters.k = 1\nequations.x = "k"'
DECAY = 'flows = ["X -> Y : k * X"]\nstates = { X = 100, Y = 0 }\nparameters = { k = 0.3, idle = 1 }'
# For tests that need some fit of witkowski-fig2. With its own priors it has three modes, and takes seconds.
QUICK_PRIORS = "alpha=uniform(0.5,1.5); zeta=uniform(2,6)"
T = np.arange(1.0, 13)


def write(**columns):
    rows = np.column_stack(list(columns.values()))
    np.savetxt("d.csv", rows, delimiter=",", header=",".join(columns), comments="")


def fitted(model, **settings):
    return study("fit", model, **{"data": "d.csv", "origin": "0", "seed": 1, "draws": 4000} | settings)


def quantiles(draws):
    return np.quantile(draws, [0.025, 0.5, 0.975])
