# A polarised survey, a kernel as an expression, and another as a Python function.
# How much harder does steering get when followers hold on to extreme opinions?
replicas: 3
horizon: 6
cost: {target: 0.5, a_f: 1, a_l: 0.05, gamma: 0.2, discount: 0.2}
bellman: {points: 25}
followers:
  samples: 60000
  initial:
    kind: file
    path: survey.csv
    column: agreement
    weights: weight
    scale: {low: 1, high: 7}
leaders:
  samples: 30000
  initial: {kind: normal, low: -1, high: 1, mean: 0.3, std: 0.1}
kernel:
  ff:
    name: expression
    expr: exp(-abs(x-y)/radius) * (1 - conviction*x**2)
    radius: 0.3
  fl:
    name: own_kernels.backfire
    radius: 0.9
sweep:
  kernel.ff.params.conviction: [0, 0.5, 0.9]
  controller: [none, bellman, mpc]
