# @package _global_
# One noisy population that polarises unless it is steered (Albi, Caliari, Calzola and Cassini).
horizon: 8.0
cost: {a_f: 0.0, a_l: 1.0, gamma: 0.5, discount: 0.0, target: -0.5}
boundary: {kind: reflecting}
controller: optimal
control: {low: -10.0, high: 10.0}  # in place of no bounds
kernel:
  ff: {name: zero}
  fl: {name: zero}
  ll: {name: sznajd, strength: -1.0}
followers: {mass: 0.0, samples: 1}
leaders:
  mass: 1.0
  noise: {sigma: 0.141421356237}  # sigma² = 0.02
  initial:
    kind: density
    expr: max(0.05-((x+0.75)/0.5)**2, 0) + max(0.15-(x-0.5)**2, 0)
    low: -1.0
    high: 1.0
