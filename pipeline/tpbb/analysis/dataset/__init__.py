"""Reading a sweep's xarray dataset.

The dataset has a dimension for each swept key, and `replica`. A *point* is one combination of the
swept values, and a *run* is one replica of a point. A *series* is a variable over time, and a
*frame* is one recorded time. The dimension `axis` counts the axes of the state space, and is there
only if some point has several.

Read the parts in this order:

1. `points`: the swept dimensions, the statuses of the runs, and tables with a row for each point.
2. `settings`: the value of any configuration key at every point, whether it is swept or not.
3. `series`: variables over time and state, which are padded with NaN to a common shape.
4. `crowd`: the followers and their further classes, pooled by mass.
5. `selection`: choosing points, as `--where` and `--baseline` do.
6. `rivals`: the populations with a cost of their own, and the regrets of their game.
7. `runs`: the finished runs one at a time, without their padding.
"""
