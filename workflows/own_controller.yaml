# How far is a simple rule of your own from the built-in controllers, in a noisy Test 1?
#   tpbb run workflows/own_controller.yaml
#   tpbb query results/own_controller
replicas: 4
followers: {samples: 40000, noise: {sigma: 0.2}}
leaders: {samples: 20000, noise: {sigma: 0.3}}
bellman: {low: -1.5, high: 1.5, points: 31}
record: {low: -2.5, high: 1.5}
cases:
  - {controller: none}
  - {controller: bellman}
  - {controller: optimal}
  - {controller: own_controllers.pull, control.params.gain: 0.5}
  - {controller: own_controllers.pull, control.params.gain: 1}
  - {controller: own_controllers.pull, control.params.gain: 2}
