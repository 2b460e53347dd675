# Two campaigns who both plan: what does the rival's size decide?
# With equal masses they are mirror images. `regret` and `regret_rival` say if it is an equilibrium.
#   tpbb run workflows/two_campaigns.yaml
#   tpbb query results/two_campaigns --var cost --var cost_rival --var final_mean_followers
engine: mean_field
mean_field: {particles: 400}
horizon: 5
cost: {target: -0.5, a_f: 1, a_l: 0, gamma: 0.1, discount: 0}
kernel:
  ff: {name: gaussian, radius: 0.2}
  fl: {name: gaussian, radius: 0.5}
leaders:
  mass: 0.5
  initial: {low: -0.6, high: -0.4}
others:
  rival:
    initial: {low: 0.4, high: 0.6}
    influence: {name: gaussian, radius: 0.5}
    cohesion: {name: constant}
    controller: optimal
    cost: {target: 0.5}
sweep:
  others.rival.mass: [0.125, 0.25, 0.5, 1]
  controller: [none, optimal]
