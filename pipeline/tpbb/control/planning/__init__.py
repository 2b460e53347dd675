"""Controllers that plan for the mean-field system itself, by descent on a reduced model of it.

In the order in which to read them:

- `optimal` plays one plan back, and `mpc` plans again as the run goes on. `plans` has their
  results.
- `problem` is what a control problem offers, and local descent on it.
- `reduced` is such a problem on a small model of the populations.
- `adjoint` is the one loop that gives its cost and its gradient.
- `models/` has the reduced models that this loop runs.
- `hedging` combines the problems of several uncertain models into one.
- `multistart` searches among the local minima, and `sharpening` refines the best of them.
- `windows` continues a plan to a far horizon.
- `game` lets several such problems respond to each other, where rivals plan too.
- `scales` and `sizing` choose the problem's units and its region. `runaway` finds what to avoid.
"""
