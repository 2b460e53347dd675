# @package _global_
# A neutral start for your own model, without Test 1's discount, target and bounds on the control.
horizon: 2.5
cost: {a_f: 1.0, a_l: 0.0, gamma: 1.0, discount: 0.0, target: 0.0}
controller: none
control: {low: -.inf, high: .inf}
followers:
  initial: {low: -1.0, high: 1.0}
leaders:
  initial: {low: -1.0, high: 1.0}
