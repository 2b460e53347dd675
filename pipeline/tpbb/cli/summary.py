"""What `tpbb run` prints when it has finished."""

import sys

from tpbb.analysis.dataset.points import out_of_range_warnings
from tpbb.analysis.dataset.rivals import equilibrium_warnings, game_numbers
from tpbb.analysis.query import query
from tpbb.analysis.tables import as_text
from tpbb.analysis.thresholds import search_rows, searched_variable, searches
from tpbb.store.dataset.lazy import lazy_dataset, loaded_dataset
from tpbb.sweeps.launch import Result
from tpbb.sweeps.planning.plan import Plan

#: So many rows of the results are printed.
TABLE_ROWS = 24


def print_summary(plan: Plan, result: Result) -> None:
    """Print a finished launch's costs, or its thresholds if it searched, and where its data is."""
    of_game = game_numbers(result.cells.arrays)
    names = ["status", "cost", "outside_box", "outside_histogram", *of_game]
    dataset = loaded_dataset(result.cells, names)
    can_judge = any(searched_variable(search, plan.measures) for search in searches(dataset))
    if plan.searching and can_judge:
        # A condition may need any variable, so all are opened.
        rows = search_rows(lazy_dataset(result.cells), named=plan.measures)
    else:
        rows = query(dataset, ["cost"], means_only=of_game)
    print(as_text(rows.head(TABLE_ROWS)), end="")
    if len(rows) > TABLE_ROWS:
        print(f"... and {len(rows) - TABLE_ROWS:,} more rows: see `tpbb query`.")
    print(f"Dataset: {result.folder.view_path}", flush=True)
    for warning in out_of_range_warnings(dataset) + equilibrium_warnings(dataset):
        print(f"Warning: {warning}", file=sys.stderr)
