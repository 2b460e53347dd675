# @package _global_
# Bounded confidence on two issues. Left alone, the crowd breaks into clusters far from the target.
dimension: 2
horizon: 8.0
controller: mpc
cost: {a_f: 1.0, a_l: 0.01, gamma: 0.05, discount: 0.1, target: [0.5, 0.4]}
record: {snapshots: 33}
kernel:
  ff: {name: bounded_confidence, radius: 0.5}
  fl: {name: bounded_confidence, radius: 0.9, strength: 2.0}
followers:
  initial: {low: -1.0, high: 1.0}
leaders:
  initial: {low: [0.2, 0.1], high: [0.8, 0.7]}
