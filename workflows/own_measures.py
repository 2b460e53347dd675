"""Measures of your own. Each takes one run, as `tpbb.simulate` returns it, and gives one number."""

import numpy as np

#: Where Cahill and Gottwald's three parties stand, on a circle of length 1.
PARTIES = np.array([0.2, 0.53, 0.86])


def polarisation(run):
    """Return the variance of the followers at the end."""
    return float(run["var_followers"].isel(t=-1))


def mean_distance(run):
    """Average the distances voter-voter, voter-party and party-party over t = 400 to 500."""
    x = run["x"].values
    shares = run["density_followers"].sel(t=slice(400, 500)).values * (x[1] - x[0])
    among_voters = (shares @ _distances(x, x) * shares).sum(axis=1).mean()
    to_parties = (shares @ _distances(x, PARTIES)).mean()
    among_parties = _distances(PARTIES, PARTIES).mean()
    return (among_voters + to_parties + among_parties) / 3


def _distances(first, second):
    """Return the distance round the circle from each of the first states to each of the second."""
    return np.abs((first[:, None] - second + 0.5) % 1 - 0.5)
