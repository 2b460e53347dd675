"""The mathematics of the control problem, apart from any method of solving it.

In the order in which to read them:

- `scenario` gathers all settings of one point of a sweep.
- `system` states the equation of motion, as lists of `populations` and of `interactions`.
- `kernels` and `shapes/` give the interaction kernels K(x, y).
- `cost` states the cost J, and `players` says who minimises it, with which control.
- `turnover` replaces agents by newcomers. `rivals` gives further populations costs of their own.
- `beliefs` has the models that a controller is designed for, where they aren't the true one.
- `method` is the base class of engines and controllers, which are written against a scenario.
- `geometry` has the boundary, and distances on a circle.
- `initial` and `laws` give the laws at t = 0, with `distributions`, `slices` and `sampling`.
- `record` says what is recorded. `grid` has equally spaced points.
- `region` finds the model's own scales.
- `display` shows a scenario by what differs from its experiment.
- `checks`, `axes`, `atoms`, `surveys` and `units` refuse or warn before a run. `checks` also lists
  the user's functions and surveys that a scenario depends on.
"""
