# When does noise dissolve the clusters? Bounded confidence on a circle of length 1, from a small
# ripple. The uniform state is stable where the noise is strong: above 0.0953 for the radius 0.2.
#   tpbb run workflows/noisy_phases.yaml
#   tpbb plot results/noisy_phases --kind sweep --var final_clusters
engine: fokker_planck
controller: none
horizon: 100
dt: 0.05
fokker_planck: {cells: 100}
record: {interval: 1}
boundary: {kind: periodic, low: -0.5, high: 0.5}
cost: {target: 0, a_l: 0}
kernel:
  ff: {name: bounded_confidence}
followers:
  initial: {kind: density, expr: 1 + 0.05*cos(2*pi*x), low: -0.5, high: 0.5}
leaders:
  mass: 0
  initial: {low: -0.5, high: 0.5}
sweep:
  followers.noise.sigma: range(0.05, 0.19, 0.02)
  kernel.ff.radius: range(0.15, 0.35, 0.05)
