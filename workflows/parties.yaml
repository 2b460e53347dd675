# Cahill and Gottwald's noisy voters among three fixed parties, judged by a measure of your own.
#   tpbb run workflows/parties.yaml
#   tpbb query results/parties --var workflows.own_measures.mean_distance
engine: fokker_planck
fokker_planck.cells: 200
controller: none
dt: 0.1
horizon: 500
boundary: {kind: periodic, low: 0, high: 1}
cost.target: 0.5
kernel: {ff.name: bounded_confidence, ll.name: zero}
followers.initial: {low: 0, high: 1}
leaders.initial:
  kind: mixture
  components:
    left: {kind: point, value: 0.2}
    centre: {kind: point, value: 0.53}
    right: {kind: point, value: 0.86}
record: {interval: 10, bin_width: 0.005}
cases:
  - {kernel.ff.radius: 0.2, leaders.mass: 0.1, followers.noise.sigma: 0.021}
  - {kernel.ff.radius: 0.2, leaders.mass: 0.1, followers.noise.sigma: 0.06}
  - {kernel.ff.radius: 0.2, leaders.mass: 0.1, followers.noise.sigma: 0.12}
  - {kernel.ff.radius: 0.1, leaders.mass: 1, followers.noise.sigma: 0.05}
