# The paper's theorem, on Test 3b. convergence.py turns the result into rates and a figure.
experiment: test3b
replicas: 24
bellman.points: 21
record.interval: 0.5
cases:
  # The limits. Agents share one control, so they are compared without any.
  - {engine: mean_field, controller: bellman, epsilon: 0.001}
  - {engine: mean_field, controller: none}
  # The bias in epsilon.
  - {epsilon: 0.16, followers.samples: 102400, leaders.samples: 51200}
  - {epsilon: 0.08, followers.samples: 102400, leaders.samples: 51200}
  - {epsilon: 0.04, followers.samples: 102400, leaders.samples: 51200}
  - {epsilon: 0.02, followers.samples: 102400, leaders.samples: 51200}
  - {epsilon: 0.01, followers.samples: 102400, leaders.samples: 51200}
  # The sampling error.
  - {epsilon: 0.04, followers.samples: 400, leaders.samples: 200}
  - {epsilon: 0.04, followers.samples: 1600, leaders.samples: 800}
  - {epsilon: 0.04, followers.samples: 6400, leaders.samples: 3200}
  - {epsilon: 0.04, followers.samples: 25600, leaders.samples: 12800}
  # The microscopic system.
  - {engine: agents, controller: none, followers.samples: 24, leaders.samples: 12}
  - {engine: agents, controller: none, followers.samples: 96, leaders.samples: 48}
  - {engine: agents, controller: none, followers.samples: 384, leaders.samples: 192}
  - {engine: agents, controller: none, followers.samples: 1536, leaders.samples: 768}
