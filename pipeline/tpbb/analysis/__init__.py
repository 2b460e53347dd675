"""Tables, figures and reports of a sweep, all made from its xarray dataset alone.

Read the parts in this order. Each uses only those above it.

1. `dataset/` reads a sweep's dataset: its points, their settings, and selections of them.
2. `measures/` derives numbers from each run, such as its clusters. `MEASURES` lists them.
3. `statistics` averages over replicas, and `comparability` warns of unfair comparisons.
4. `quantities` looks up a variable that a user gives: a stored one, a measure, or a function.
5. `query` makes a table with a row for each point. `pareto` builds on that table, and
   `effects/` says which parameters matter.
6. `extrapolation` estimates one number's limit from its levels of refinement, and `convergence`
   does that at every point.
7. `crossings` and `thresholds` work out where the condition of a search starts to hold.
8. `tables/` formats tables as text, and `export` writes a sweep as one file.
9. `figures/` draws with matplotlib, and `report` puts tables and figures on one HTML page.
10. `accessor` is the public interface to all of this, `dataset.tpbb`.
"""
