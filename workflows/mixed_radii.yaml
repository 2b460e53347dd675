# A crowd of open-minded and closed-minded people: can the leaders still steer it?
# The followers heed everyone within 0.8, and the class `closed` only those within 0.2.
#   tpbb run workflows/mixed_radii.yaml
#   tpbb query results/mixed_radii --var cost --var final_wasserstein --var final_clusters
engine: mean_field
mean_field: {particles: 400}
horizon: 15
record: {interval: 0.1, low: -1.2, high: 1.2}
cost: {target: -0.5, a_f: 1, a_l: 0, gamma: 0.1, discount: 0}
kernel:
  ff: &wide {name: bounded_confidence, radius: 0.8}
  fl: *wide
leaders:
  mass: 0.5
  initial: {low: -0.6, high: -0.4}
others:
  closed:
    crowd: true
    initial: {low: -1, high: 1}
    influence: *wide
    cohesion: &narrow {name: bounded_confidence, radius: 0.2}
    attention: *narrow
    heeds: {leaders: *narrow}
cases:
  - {followers.mass: 1, others.closed.mass: 0}
  - {followers.mass: 0.75, others.closed.mass: 0.25}
  - {followers.mass: 0.5, others.closed.mass: 0.5}
  - {followers.mass: 0.25, others.closed.mass: 0.75}
  - {followers.mass: 0, others.closed.mass: 1}
sweep:
  controller: [none, optimal]
