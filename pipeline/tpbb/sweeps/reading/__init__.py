"""The first phase of a sweep: read what the user asked for into settings.

A setting has a dotted key, such as `cost.gamma`. An *axis* is a key with a list of values, and a
*case* is a mapping that gives one value to each of several keys. A sweep has a point for each case
and each combination of the axes' values.

Read these modules first, in this order:

- `request` sorts the arguments of `tpbb run` or `tpbb.sweep` into one `Request`.
- `overrides` reads the values of one `key=value` argument.
- `study` reads a study file, and `objects` a study that is given as Python objects.
- `composition` lays the settings of one point over Hydra's configuration.
- `options` has the settings of the launch itself, such as its output and its cluster.

The other modules support them:

- `keys` flattens nested mappings into dotted keys, and knows which keys take text.
- `spacing` has `range`, `linspace` and `geomspace`.
- `samples` draws a study's Sobol, Latin-hypercube or Saltelli points.
- `search` has the settings of a search for a threshold, and the values that it tries.
- `strict_yaml` reads YAML without the surprises of its version 1.1.
- `hydra_internals` holds every private name of Hydra that tpbb uses.
"""
