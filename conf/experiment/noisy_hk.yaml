# @package _global_
# One noisy population with bounded confidence (Albi, Caliari, Calzola and Cassini).
defaults:
  - noisy_sznajd

horizon: 10.0
cost: {gamma: 2.5, target: 0.0}
kernel:
  ll: {name: bounded_confidence, strength: 1.0, radius: 0.15}
leaders:
  noise: {sigma: 0.04472135955}  # sigma² = 0.002
  initial: {expr: 0.5 + 0.01*(1-x**2)}
