"""The second phase of a sweep: from a request to validated points, and to the work that they need.

A *point* is one combination of settings, and its *scenario* is the model that those describe. A
*run* is one replica of a point. A *map* is what a controller solves in advance, such as the Bellman
feedback, and many runs may share one. Planning writes nothing.

A *plan* here is the plan of a sweep. What `optimal` and `mpc` solve in advance counts as a map.

Read these modules first, in this order:

- `arguments` has `plan_sweep`, which leads from a command's arguments to a plan.
- `parameter_space` lists the settings of each point of a request.
- `plan` composes and validates every point, and gathers them in a `Plan`.
- `points` builds one point's scenario, and the record that is stored of the point.
- `workload` compares a plan with what is on disk, and lists the maps and runs that are missing.

Plans also come from two other sources:

- `replay` plans a stored sweep again from its folder alone.
- `rounds` plans the later rounds of a search from the results of the earlier ones.

The other modules support them:

- `validation` refuses what a request as a whole may not ask.
- `idle` warns of the keys that the user set, and that change none of the runs.
- `rounding` merges values that differ only by rounding.
- `inputs` keeps the functions, survey laws and files that a sweep used, and reads them back.
"""
