"""Compiled numerical methods that the engines and the controllers share.

- `integrator` is the Adams–Bashforth method, and its adjoint.
- `interactions/` turns the model's interactions into velocities: on a mesh, or among particles.
- `interpolation` finds the cell of a grid that holds a point.
- `sorting` keeps particles in order from step to step.
- `kernel_loops` and `formula_loops` compile kernels and formulas for blocks of agents.
- `volumes` lays the system out on cells, and `transport` moves a density over them.
- `contraction` averages a feedback map over the followers.
- `control_fields` is the form that a control has with several axes.
- `pair_forces`, `losses` and `finite_differences` give optimisers values and derivatives.
- `direct_sums` compiles a kernel that isn't radial into sums over all pairs, with their adjoint.
- `sampler` draws from a NumPy generator in compiled code, and `vectors` has a few small loops.

A function whose name ends in `_adjoint` runs its namesake backwards. It takes the derivative of the
cost by that function's result, and adds the derivatives by its inputs. In such code `adjoint_x`
always means ∂cost/∂x.
"""
