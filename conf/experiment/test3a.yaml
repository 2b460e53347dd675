# @package _global_
# Test 3a: followers attract each other, and leaders repel them.
horizon: 3.5
cost: {a_f: 1.0, a_l: 0.01, gamma: 1.0, discount: 0.5, target: 0.0}
kernel:
  ff: {name: sznajd, strength: 1.0}
  fl: {name: sznajd, strength: -1.0}
  ll: {name: sznajd, strength: 1.0}
followers:
  initial: {low: 0.05, high: 0.55}
leaders:
  initial: {low: -0.45, high: 0.05}
