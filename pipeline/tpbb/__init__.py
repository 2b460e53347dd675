"""Leader–follower mean-field control by the Two Populations Boltzmann–Bellman method.

A `Scenario` says what to simulate, and `configure` makes one from an experiment. `simulate` runs it
once, and `solve_feedback` gives its controller's map or plan. `sweep` runs many and stores them,
and `open_sweep` and `open_feedback` read them again. A dataset's attribute `tpbb` analyses it.

The other classes are a scenario's groups of settings:

- the model: `Cost`, `Kernels`, `Kernel`, `Population`, `Other`, `Noise`, `Boundary` and `Control`
- its further features: `Turnover`, `RivalCost` and `RivalControl`
- its initial laws: `Initial`, `Component` and `Scale`
- the controllers: `Bellman`, `Binary`, `Instantaneous`, `Optimal` and `Mpc`
- the engines and their output: `MeanField`, `FokkerPlanck` and `Record`

The names in `__all__` are the public interface. Modules below this one may change.

Examples
--------
>>> scenario = tpbb.configure("engine=mean_field", "controller=none")
>>> round(float(tpbb.simulate(scenario)["cost"]), 2)
1.41
"""

import importlib.metadata

# Importing the accessor gives every xarray Dataset its `tpbb` attribute.
from tpbb.analysis import accessor as _accessor  # noqa: F401
from tpbb.errors import InputError, NumericalError
lazy from tpbb.api import configure, open_feedback, open_sweep, simulate, solve_feedback, sweep
lazy from tpbb.control.binary.feedback import Feedback
lazy from tpbb.control.binary.grids import Bellman
lazy from tpbb.control.binary.instantaneous import Instantaneous
lazy from tpbb.control.binary.sampled.policy import Binary
lazy from tpbb.control.planning.mpc import Mpc
lazy from tpbb.control.planning.optimal import Optimal
lazy from tpbb.engines.fokker_planck import FokkerPlanck
lazy from tpbb.engines.mean_field import MeanField
lazy from tpbb.model.cost import Cost
lazy from tpbb.model.geometry import Boundary
lazy from tpbb.model.initial import Component, Initial
lazy from tpbb.model.kernels import Kernel, Kernels
lazy from tpbb.model.laws import Scale
lazy from tpbb.model.players import Control
lazy from tpbb.model.populations import Noise, Other, Population
lazy from tpbb.model.record import Record
lazy from tpbb.model.rivals import RivalControl, RivalCost
lazy from tpbb.model.turnover import Turnover
lazy from tpbb.scenario import Scenario

__all__ = [
    "Bellman",
    "Binary",
    "Boundary",
    "Component",
    "Control",
    "Cost",
    "Feedback",
    "FokkerPlanck",
    "Initial",
    "InputError",
    "Instantaneous",
    "Kernel",
    "Kernels",
    "MeanField",
    "Mpc",
    "Noise",
    "NumericalError",
    "Optimal",
    "Other",
    "Population",
    "Record",
    "RivalControl",
    "RivalCost",
    "Scale",
    "Scenario",
    "Turnover",
    "configure",
    "open_feedback",
    "open_sweep",
    "simulate",
    "solve_feedback",
    "sweep",
]
__version__: str = importlib.metadata.version("tpbb")
