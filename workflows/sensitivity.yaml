# Test 3a: which of five parameters matter for how well the followers track the target?
#   tpbb run workflows/sensitivity.yaml
#   tpbb query results/sensitivity --effects --var tracking_followers
experiment: test3a
engine: mean_field
# These are coarse, so that the 448 points take under half a minute.
mean_field.particles: 50
bellman.points: 11
dt: 0.1
record: {series: false, interval: 0.5}
samples:
  method: saltelli
  count: 64
  ranges:
    cost.gamma: {low: 0.05, high: 5, scale: log}
    cost.a_l: {low: 0.001, high: 0.1, scale: log}
    leaders.mass: [0.1, 0.5]
    kernel.ff.strength: [0.5, 1.5]
    kernel.fl.strength: [-1.5, -0.5]
