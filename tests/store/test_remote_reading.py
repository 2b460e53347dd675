"""The lazy dataset under a default Dask client whose workers can't see the sweep's folder."""

import os
import sys
from pathlib import Path

import pytest
from distributed import Client

import tpbb


@pytest.fixture
def blind_client(client):
    """Return a function that opens a default client, whose workers find no file in `out`."""
    hidden = str(Path("out").resolve())

    def hide_folder():
        def refuse(event, arguments):
            if event == "open" and str(arguments[0]).startswith(hidden + os.sep):
                raise FileNotFoundError(2, "No such file or directory", str(arguments[0]))

        sys.addaudithook(refuse)

    client.run(hide_folder)
    return lambda: Client(client.scheduler.address)


@pytest.mark.slow
def test_workers_without_the_folder_compute_the_same_values(sweep, blind_client):
    dataset = sweep("controller=none", "cost.a_f=1,2", "replicas=2")
    expected = dataset.compute()
    with blind_client():
        assert dataset["cost"].mean().values == expected["cost"].mean().values
        assert tpbb.open_sweep("out").compute().identical(expected)


def test_workers_without_the_folder_report_points_that_were_removed_meanwhile(
    sweep, cli, blind_client
):
    dataset = sweep("controller=none", "cost.a_f=1,2")
    assert cli("remove", "out", "--where", "cost_a_f=1", "--yes")[0] == 0
    with blind_client(), pytest.raises(tpbb.InputError, match="Open it again"):
        dataset["control"].compute()


def test_a_client_that_is_not_the_default_is_told_what_to_do(sweep, client, blind_client):
    dataset = sweep("controller=none")
    with pytest.raises(tpbb.InputError, match="default client"):
        client.compute(dataset["control"].data).result()
