"""A dry run of 100,000 points."""

from benchmarks import floors
from benchmarks.measure import command, report, report_over_floor

HUNDRED_THOUSAND = ["cost.gamma=range(1,101)", "cost.a_f=range(1,101)", "cost.a_l=range(1,11)"]


def main():
    seconds, peak = command("run", "--dry-run", *HUNDRED_THOUSAND)
    report_over_floor("--dry-run of 100,000 points", seconds, floors.of_planning())
    report("  peak memory", peak / 1e9, "GB", at_most=0.5)
