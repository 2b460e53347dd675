# How does the price of control matter, and does it depend on how followers heed the leaders?
experiment: test1
replicas: 4
followers: {samples: 200000}
leaders: {samples: 100000}
kernel.fl.radius: 0.5
sweep:
  cost.gamma: [0.03, 0.1, 0.3, 1, 3]
  kernel.fl.name: [constant, gaussian, bounded_confidence]
