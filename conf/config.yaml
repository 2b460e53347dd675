# The settings that all experiments share. docs/reference/keys.md explains each key.
defaults:
  - _self_
  - tpbb_methods  # the settings that each controller and engine declares
  - experiment: test1
  - cluster: local
  - override hydra/sweeper: tpbb_dask

dimension: 1

kernel:  # K = strength × shape
  ff: {name: constant, strength: 1.0, radius: 0.3, exponent: 0.5}
  fl: {name: constant, strength: 1.0, radius: 0.3, exponent: 0.5}
  ll: {name: constant, strength: 1.0, radius: 0.3, exponent: 0.5}
  lf: {name: zero, strength: 1.0, radius: 0.3, exponent: 0.5}

cost: {loss: (x-target)**2, terminal: 0.0}
boundary: {kind: none, low: -1.0, high: 1.0}  # or reflecting, or periodic

followers:
  mass: 1.0
  samples: 1000000
  initial: {kind: uniform}
  noise: {sigma: 0.0, shape: 1}
leaders:
  mass: 0.5
  samples: 500000
  initial: {kind: uniform}
  noise: {sigma: 0.0, shape: 1}

controller: bellman
control:
  low: -1.0
  high: 1.0
  samples: null  # all followers

engine: dsmc
epsilon: 0.01
dt: null  # epsilon over the sum of the masses for dsmc, else at most 0.01
integrator: adams_bashforth  # or euler, for mean_field and agents
refinement: 0  # halves the engine's epsilon, dt, cells and particle spacing so many times

record:
  interval: 0.02
  bin_width: 0.025
  low: null  # the default Bellman box and one more bin at each end
  high: null
  snapshots: 11  # joint densities, where dimension is above 1
  joint_bins: 64
  series: true  # false keeps only the single numbers of each run

replicas: 1
seed: 0
output: null  # results/<study or experiment>
cache: results/maps
