"""Sharpening the best plan that the search has found, on a finer model than the search can afford.

Leaders often have to split, so that each part fetches some of the crowd from just within a
confidence bound. Such a plan changes quickly in y, and its cost depends on where the bound is.
"""

from tpbb.control.planning.windows import Window

#: The descent keeps a slight blur, as a share of the region's width. Without it, a plan holds
#: followers at the very edge of their bound, and loses them to the least noise. In Test 2 that
#: saves 1% more under `mean_field`, but costs 4% more under DSMC.
MARGIN_BLUR = 0.007
#: The one descent on the finer model takes at most so many iterations.
ITERATIONS = 150
#: The coarse plan is kept unless the fine one saves this share of its cost. It is smoother, and
#: quicker for mpc to go on from.
LEAST_SAVING = 1e-3


def sharpened(coarse: Window) -> Window:
    """Descend from a window's plan at a finer resolution, and return the better window."""
    problem = coarse.problem.refined()
    if problem is None:
        return coarse
    guess = problem.guess_from(coarse.plan())
    blurred = problem.discretise(MARGIN_BLUR * problem.scales.width)
    control = problem.descend(blurred, guess, ITERATIONS).control

    sharp = problem.discretise()
    before = problem.evaluate(sharp, guess)
    after = problem.evaluate(sharp, control)
    if before.cost - after.cost < LEAST_SAVING * abs(before.cost):
        return coarse
    return Window(problem, sharp, after)
