"""The one recorder that all engines feed.

- `recorder` turns each step's moments, histograms and control into a run's variables.
- `account` holds one player's control, and sums its cost.
- `spatial` adds the joint densities and the distances that several axes need.
- `frames` says which time steps go into each recorded time.
"""
