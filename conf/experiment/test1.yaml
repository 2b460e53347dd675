# @package _global_
# Test 1, the linear model: all kernels are constant.
horizon: 2.5
cost: {a_f: 1.0, a_l: 1.0, gamma: 1.0, discount: 1.0, target: -0.5}
followers:
  initial: {low: -1.0, high: 1.0}
leaders:
  initial: {low: 0.15, high: 0.85}
