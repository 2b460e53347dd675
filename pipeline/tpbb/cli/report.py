"""The subcommand `tpbb report`."""

import argparse

from tpbb.analysis.figures.gallery import Gallery
from tpbb.analysis.quantities import resolve
from tpbb.analysis.report import MAX_PICTURED_POINTS, write_report
from tpbb.cli import DONE, common
from tpbb.store.folder import SweepFolder
from tpbb.store.records.scenarios import keys_in_effect


def main(parser: argparse.ArgumentParser, arguments: list[str]) -> int:
    """Write a sweep's report into its folder as `report.html`, and print that path."""
    parser.epilog = "It is written as DIR/report.html."
    common.add_selection_arguments(parser)
    common.add_variable_arguments(parser)
    options = parser.parse_args(arguments)

    folder = SweepFolder.at(options.folder)
    dataset = folder.open()
    gallery = Gallery(
        dataset,
        common.CachedMapReader(folder.path, dataset),
        limit=MAX_PICTURED_POINTS,
        variables=resolve(dataset, options.var or ()),
        near=common.parse_near(options),
        where=common.parse_conditions(options.where),
    )
    print(write_report(gallery, folder.path.name, folder.path / "report.html", keys_in_effect))
    return DONE
