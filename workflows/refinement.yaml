# Is it converged? Test 2 under DSMC, with epsilon and the time step halved twice.
experiment: test2
replicas: 4
followers.samples: 100000
leaders.samples: 50000
sweep:
  controller: [none, optimal]
  refinement: [0, 1, 2]
