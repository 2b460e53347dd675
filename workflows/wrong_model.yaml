# What does feedback buy when the model is wrong? In Test 2 the controllers are designed for
# followers who heed leaders within 0.8, and the true radius is another.
experiment: test2
engine: mean_field
sweep:
  kernel.fl.radius: [0.7, 0.75, 0.8, 0.9]
cases:
  - {controller: none}
  - {controller: bellman, design.kernel.fl.radius: 0.8}
  - {controller: optimal, design.kernel.fl.radius: 0.8}
  - {controller: mpc, design.kernel.fl.radius: 0.8}
  # One plan for all four radii, and the plans that know the truth.
  - {controller: optimal, uncertain.kernel.fl.radius: [0.7, 0.75, 0.8, 0.9]}
  - {controller: mpc, uncertain.kernel.fl.radius: [0.7, 0.75, 0.8, 0.9]}
  - {controller: optimal}
