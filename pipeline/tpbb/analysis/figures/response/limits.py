"""Charts of a number's limit over the levels of refinement, with its whole error."""

import re

import xarray as xr

from tpbb.analysis.convergence import LEVEL, Limits
from tpbb.analysis.figures import labels
from tpbb.analysis.figures.response.chart import UNSETTLED_TEXT, Chart

#: The legend's text for the mark on a limit whose error can't be relied on.
DOUBTFUL_TEXT = "not converged"
#: The label that follows those of the levels.
LIMIT = "limit"
_INTERVALS = re.compile(rf", (paired )?{labels.INTERVALS}")


def limit_chart(of_levels: Chart, limits: Limits) -> Chart:
    """Turn the chart of all levels into one of their limits. Doubtful ones are marked."""
    limit, error = limits.summary["limit"], limits.summary["error"]
    is_unsettled = of_levels.summary["unsettled"].any(LEVEL)
    summary = xr.Dataset({"mean": limit, "ci_low": limit - error, "ci_high": limit + error})
    summary["unsettled"] = limits.is_doubtful | is_unsettled.variable
    summary["absent"] = xr.zeros_like(limit, bool) | of_levels.summary["absent"].all(LEVEL).variable
    summary = labels.with_keys_of(of_levels.summary, summary)

    marked = {UNSETTLED_TEXT: is_unsettled.any(), DOUBTFUL_TEXT: limits.is_doubtful.any()}
    caption = _INTERVALS.sub("", of_levels.caption) + "\nextrapolated, with bias and sampling error"
    chart = Chart(summary, of_levels.label, caption, is_paired=of_levels.is_paired)
    chart.mark_text = " or ".join(text for text, occurs in marked.items() if occurs)
    return chart


def levels_chart(of_levels: Chart, of_limits: Chart) -> Chart:
    """Return a chart in which the limit follows the levels, as if it were one more of them."""
    names = list(of_limits.summary)
    levels = of_levels.summary[names]
    levels = levels.assign_coords({LEVEL: [str(level) for level in levels[LEVEL].values]})
    summary = xr.concat([levels, of_limits.summary.expand_dims({LEVEL: [LIMIT]})], LEVEL)
    summary = labels.with_keys_of(of_levels.summary, summary)
    caption = f"{of_levels.caption}\nthe limit's error also covers its bias"
    chart = Chart(summary, of_levels.label, caption, is_paired=of_levels.is_paired)
    chart.mark_text = of_limits.mark_text
    return chart
