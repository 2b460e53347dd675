# The study of docs/tutorial/first-sweep.md: Test 3a, small enough to run in seconds.
experiment: test3a
replicas: 4
followers: {samples: 20000}
leaders: {samples: 10000}
bellman: {points: 21}
sweep:
  leaders.mass: [0.1, 0.3, 0.5]
  controller: [none, bellman]
