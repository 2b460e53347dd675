"""The controller of own_controller.yaml."""


def pull(t, y, followers, leaders, gain=1.0):
    """Move until the followers' mean is at −0.5, and keep the leaders together."""
    return gain * (-0.5 - followers.mean) + 0.2 * (leaders.mean - y)
