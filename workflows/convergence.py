"""The rates at which DSMC and the agents approach the mean-field limit.

tpbb run workflows/convergence.yaml
python workflows/convergence.py results/convergence
"""

import sys
from pathlib import Path

import numpy as np
import xarray as xr
from matplotlib.figure import Figure

folder = Path(sys.argv[1])
cost = xr.open_zarr(folder / "sweep.zarr")["cost"].compute()


def points(**values):
    return cost.isel(point=np.all([cost[name] == value for name, value in values.items()], axis=0))


def error(runs, controller):
    return runs - float(points(engine="mean_field", controller=controller).mean())


dsmc = points(engine="dsmc")
largest = points(engine="dsmc", followers_samples=dsmc["followers_samples"].max())
bias = abs(error(largest, "bellman").mean("replica"))
noise = points(engine="dsmc", epsilon=0.04).std("replica", ddof=1)
distance = (error(points(engine="agents"), "none") ** 2).mean("replica") ** 0.5
curves = [
    ("DSMC bias", bias, "epsilon", r"$\varepsilon$", 1),
    ("DSMC sampling error", noise, "followers_samples", "$N_s$", -0.5),
    ("Agents' RMS error", distance, "followers_samples", "$N$", -0.5),
]

figure = Figure(figsize=(9, 3), layout="constrained")
for panel, (title, values, name, label, theory) in zip(figure.subplots(1, 3), curves, strict=True):
    values = values.sortby(name)
    x, y = values[name].values, values.values
    rate = np.polyfit(np.log(x), np.log(y), 1)[0]
    print(f"{title}: order {rate:.2f} in {name} (theory: {theory})")
    line = x**theory * np.exp(np.mean(np.log(y / x**theory)))
    panel.loglog(x, y, "o", color="#0072B2")
    panel.loglog(x, line, "--", color="0.4", label=f"theory: {theory}")
    panel.set(title=f"{title} in $J$\norder {rate:.2f}", xlabel=label)
    panel.legend(frameon=False)
figure.savefig(folder / "convergence.png", dpi=200)
print(folder / "convergence.png")
