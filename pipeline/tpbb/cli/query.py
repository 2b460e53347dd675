"""The subcommand `tpbb query`."""

import argparse

from tpbb.analysis.convergence import converged_rows
from tpbb.analysis.dataset.rivals import warn_of_regret
from tpbb.analysis.dataset.selection import select
from tpbb.analysis.effects import effects
from tpbb.analysis.pareto import pareto_front
from tpbb.analysis.quantities import resolve, user_measures
from tpbb.analysis.query import query
from tpbb.analysis.statistics import CONFIDENCE
from tpbb.analysis.tables import FORMATS, format_table
from tpbb.analysis.thresholds import search_rows
from tpbb.cli import DONE, common
from tpbb.errors import InputError
from tpbb.store.folder import SweepFolder
from tpbb.user.importing import is_dotted_path


def main(parser: argparse.ArgumentParser, arguments: list[str]) -> int:
    """Print one table of a sweep: its statistics, limits, thresholds, Pareto front or effects."""
    _add_arguments(parser)
    options = parser.parse_args(arguments)
    variables = options.var or ["cost"]
    where = common.parse_conditions(options.where)
    baseline = common.parse_conditions(options.baseline)
    _check_combination(options)

    dataset = SweepFolder.at(options.folder).open()
    near = common.parse_near(options)
    if options.search:
        named = user_measures(resolve(dataset, options.var or ()))
        rows = search_rows(select(dataset, where), options.confidence, named)
    elif options.pareto:
        rows = pareto_front(select(dataset, where), options.confidence)
    elif options.effects:
        rows = effects(select(dataset, where), variables[0], near, options.confidence)
    elif options.converged:
        rows = converged_rows(
            dataset,
            variables,
            where=where,
            baseline=baseline,
            confidence=options.confidence,
            near=near,
        )
    else:
        rows = query(
            dataset,
            variables,
            where=where,
            baseline=baseline,
            best=options.best,
            confidence=options.confidence,
            near=near,
        )
    warn_of_regret(dataset, where, baseline)
    print(format_table(rows, options.format, options.pivot), end="")
    return DONE


def _add_arguments(parser: argparse.ArgumentParser) -> None:
    """Declare the arguments of `tpbb query`. The last five each choose a different table."""
    common.add_selection_arguments(parser)
    common.add_variable_arguments(parser)
    common.add_baseline_argument(parser)
    add = parser.add_argument
    add("--confidence", type=float, default=CONFIDENCE, help="of the intervals (default: 0.95)")
    add("--format", choices=FORMATS, default="table")
    add("--pivot", metavar="DIM", help="a column for each value of this")
    add = parser.add_mutually_exclusive_group().add_argument
    add("--best", action="store_true", help="the best point, and those not told apart from it")
    add("--converged", action="store_true", help="the limit over `refinement`, with its error")
    add("--pareto", action="store_true", help="the front of tracking error against control effort")
    add("--effects", action="store_true", help="each parameter's share and total of the variance")
    add("--search", action="store_true", help="where each search's condition starts to hold")


def _check_combination(options: argparse.Namespace) -> None:
    """Raise `InputError` if options were given that the chosen kind of table would ignore."""
    has_several_variables = len(options.var or ()) > 1
    if options.pareto and (options.baseline or options.var):
        raise InputError(
            "--pareto is always about tracking_followers and control_effort, and takes no "
            "--baseline or --var"
        )
    if options.effects and (options.baseline or has_several_variables):
        raise InputError("--effects takes no --baseline, and at most one --var")
    # With --search, --var only allows a user's function to run.
    has_built_in = not all(map(is_dotted_path, options.var or ()))
    if options.search and (options.baseline or has_built_in or options.radius or options.share):
        raise InputError("--search takes its variable, radius and share from the study")
