# Test 2: how heavy must the leaders be to bring 95% of the crowd to the target by T = 10?
#   tpbb run workflows/leader_mass.yaml
experiment: test2
engine: mean_field
mean_field: {particles: 200}
controller: none
record: {interval: 0.1}
sweep:
  kernel.fl.radius: [0.8, 0.85, 0.9, 0.95, 1.0]
search:
  key: leaders.mass
  low: 0.01
  high: 1
  until: final_near_target >= 0.95
  tolerance: 0.005
