"""A kernel as a Python function. own_model.yaml names it as own_kernels.backfire."""


def backfire(x, y, radius, pushback=0.3):
    """Followers move towards leaders within the radius, and away from those beyond it."""
    if abs(x - y) <= radius:
        return 1.0
    return -pushback * max(0.0, 1 - x * x)
