# Test 1's task under other rules of interaction. Compare with `--baseline controller=none`.
experiment: test1
replicas: 4
followers: {samples: 100000}
leaders: {samples: 50000}
bellman: {points: 31}
kernel:
  ff: {radius: 0.4}
  fl: {radius: 0.7}
sweep:
  kernel.ff.name: [constant, gaussian, bounded_confidence, cucker_smale]
  kernel.fl.name: [constant, sznajd, bounded_confidence]
  controller: [none, bellman]
