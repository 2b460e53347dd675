# How suboptimal is the paper's feedback? Every controller on every experiment, at the paper's size.
# The closing table and the report give each one's gap to the best found.
sweep:
  experiment: [test1, test2, test3a, test3b]
  controller: [none, instantaneous, bellman, bellman_weighted, optimal, mpc]
replicas: 2
