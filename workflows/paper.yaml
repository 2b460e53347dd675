# The paper's four experiments at its own size, with and without control.
# With paper_no_leaders.yaml, `tpbb plot` draws every figure of the paper from this.
sweep:
  experiment: [test1, test2, test3a, test3b]
  controller: [none, bellman]
