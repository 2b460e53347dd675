# Test 3a: what does a cheaper control, or leaders who care about their own position, buy?
# The cost changes with its weights, so compare tracking_followers and control_effort.
experiment: test3a
replicas: 4
followers: {samples: 100000}
leaders: {samples: 50000}
bellman: {points: 31}
sweep:
  cost.gamma: [0.03, 0.1, 0.3, 1, 3]
  cost.a_l: [0.01, 0.1, 1]
