# Can the leaders win a majority on the day of the vote, against a rival who courts the followers?
# cost_terminal is ten times the share of followers who are not on the leaders' side, x < 0, at T.
#   tpbb run workflows/rival_campaign.yaml
#   tpbb query results/rival_campaign --var cost_terminal --var control_effort
engine: fokker_planck
horizon: 4
boundary: {kind: reflecting}
cost: {loss: x >= 0, terminal: 10, a_f: 0, a_l: 0, gamma: 1, discount: 0, target: -0.5}
kernel:
  ff: {name: bounded_confidence, radius: 0.3}
  fl: {name: bounded_confidence, radius: 0.6}
followers:
  noise: {sigma: 0.1}
leaders:
  noise: {sigma: 0.1}
  initial: {low: -0.6, high: -0.4}
others:
  rival:
    noise: {sigma: 0.1}
    initial: {low: 0.2, high: 0.4}
    influence: {name: bounded_confidence, radius: 0.6}
    cohesion: {name: constant}
    drift: 0.5 - x
sweep:
  others.rival.mass: [0.1, 0.4, 0.8]
  controller: [none, optimal]
