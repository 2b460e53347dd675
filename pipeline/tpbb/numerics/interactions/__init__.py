"""From the model's interactions to velocities. Each module is one way to discretise them.

| Module | Partners are | Used by |
|---|---|---|
| `fast_sums` | many particles, in linear time | `mean_field` and `agents` |
| `all_pairs` | particles, summed pair by pair | those two, for most kernels with several axes |
| `on_mesh` | weights on a mesh | `fokker_planck`, and `compressed` |
| `compressed` | weights on a mesh, in linear time | the planners on a line |
| `blurred_pairs` | a few particles, with blurred kernels | the planner with several axes |

Each has functions that `prepare` a system's interactions, and `add_velocities`. Those that planners
use also have `add_velocities_adjoint`. DSMC needs none of them, since its agents collide in pairs.

`windows` and `chebyshev` are two methods of `fast_sums`.
"""
