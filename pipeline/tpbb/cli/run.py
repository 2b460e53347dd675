"""The subcommand `tpbb run`."""

import argparse
import sys

from tpbb.cli import DONE, FAILED
from tpbb.cli.summary import print_summary
from tpbb.errors import ClusterError
from tpbb.sweeps.clusters import check_cluster
from tpbb.sweeps.launch import launch
from tpbb.sweeps.planning.arguments import describe_keys, plan_sweep, show_config
from tpbb.sweeps.planning.plan import Plan
from tpbb.sweeps.planning.workload import (
    SolutionCount,
    Workload,
    check_destination,
    destination,
    gigabytes,
)

_SETTINGS = "KEY=A,B sweeps over A and B. DIR finishes a stored sweep, and runs the code in it."


def _add_arguments(parser: argparse.ArgumentParser) -> None:
    """Declare the arguments of `tpbb run`. Those from `--multirun` on are Hydra's own flags."""
    add = parser.add_argument
    add("settings", nargs="*", metavar="STUDY.yaml|DIR|KEY=VALUE", help=_SETTINGS)
    add("-h", "--help", action="store_true", help="show this, the groups and the keys")
    add("--dry-run", action="store_true", help="show the plan and write nothing")
    add("-m", "--multirun", action="store_true", help="accepted, and not needed")
    add("-c", "--cfg", choices=["job", "hydra", "all"], help="show the first point's configuration")
    add("--resolve", action="store_true", help="with --cfg, resolve interpolations")
    add("-p", "--package", metavar="KEY", help="with --cfg, show only this part")
    add("-cd", "--config-dir", metavar="DIR", help="a folder of your own Hydra groups")
    add("-cn", "--config-name", metavar="NAME", default="config", help="the primary configuration")


def main(parser: argparse.ArgumentParser, arguments: list[str]) -> int:
    """Plan and run a sweep, or only show its help, its configuration or its plan."""
    _add_arguments(parser)
    options = parser.parse_intermixed_args(arguments)

    source = options.settings, options.config_dir, options.config_name
    if options.help:
        print(parser.format_help(), describe_keys(*source), sep="\n", end="")
        return DONE
    if options.cfg:
        configuration = show_config(
            *source, kind=options.cfg, resolve=options.resolve, package=options.package
        )
        print(configuration, end="")
        return DONE
    plan = plan_sweep(*source)
    return _dry_run(plan) if options.dry_run else _run(plan)


def _dry_run(plan: Plan) -> int:
    """Check a plan as a launch would, and print what it would compute, without writing anything."""
    check_destination(plan)
    contents, layout = destination(plan)
    work = Workload(plan, contents.runs)
    check_cluster(plan.cluster, work)
    for warning in plan.warnings:
        print(f"Warning: {warning}", file=sys.stderr)
    stored_runs = work.all_runs - work.runs
    lines: dict[str, object] = {"points": len(plan.points)}
    for noun, count in (work.solutions or {"map": SolutionCount()}).items():
        lines[f"{noun}s"] = f"{count.total} ({count.stored} stored, {count.to_solve} to solve)"
    lines |= {
        "runs": f"{work.all_runs} ({stored_runs} stored, {work.runs} to compute)",
        "memory": f"about {gigabytes(work.memory)} for a worker with the largest task",
        "dataset": layout,
        "output": plan.output,
        "cache": plan.cache,
    }
    if plan.searching:
        lines["search"] = "this is its first round. Later ones follow from the results."
    for name, value in lines.items():
        print(f"{name + ':':<9}{value}")
    for survey_note in plan.notes:
        print(f"{'survey:':<9}{survey_note}")
    return DONE


def _run(plan: Plan) -> int:
    """Launch a plan and print its results. The exit status says whether any run failed."""
    try:
        result = launch(plan)
    except KeyboardInterrupt, ClusterError, OSError:
        print("Finished runs are kept. The same command continues the sweep.", file=sys.stderr)
        raise
    print_summary(plan, result)
    if not result.failures:
        return DONE
    print(f"Failed runs ({len(result.failures)}):", *result.failures, sep="\n  ", file=sys.stderr)
    return FAILED
