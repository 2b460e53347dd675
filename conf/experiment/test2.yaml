# @package _global_
# Test 2, bounded confidence: followers heed only those near their own opinion.
horizon: 10.0
cost: {a_f: 10.0, a_l: 0.1, gamma: 0.05, discount: 0.1, target: 0.25}
kernel:
  ff: {name: bounded_confidence, radius: 0.3}
  fl: {name: bounded_confidence, radius: 0.8}
followers:
  initial: {low: -0.9, high: 1.3}
leaders:
  initial: {low: 0.0, high: 0.5}
