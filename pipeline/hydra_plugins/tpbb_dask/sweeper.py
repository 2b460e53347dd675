"""A Hydra sweeper that runs a whole multirun as one sweep on Dask.

Hydra imports every installed plugin when any application starts, so tpbb is imported only in
the methods. A `lazy import` would not do, since Hydra reads every attribute of this module.
"""

import importlib
import sys
from collections.abc import Mapping
from typing import TYPE_CHECKING, Any

from hydra.core.config_search_path import ConfigSearchPath
from hydra.core.config_store import ConfigStore
from hydra.plugins.search_path_plugin import SearchPathPlugin
from hydra.plugins.sweeper import Sweeper
from hydra.types import HydraContext, TaskFunction
from omegaconf import DictConfig

if TYPE_CHECKING:
    from tpbb.sweeps.planning.plan import Plan
    from tpbb.sweeps.reading.composition import Composer
    from tpbb.sweeps.reading.request import Request


class DaskSweeper(Sweeper):
    """A DaskSweeper runs a Hydra multirun as a tpbb sweep, whose tasks are its maps and runs.

    The application's task function is not called.
    """

    def __init__(self, params: Mapping[str, Any] | None = None) -> None:
        """`params` is `hydra.sweeper.params`: further axes, by their keys."""
        self.params = params or {}

    def setup(
        self, *, hydra_context: HydraContext, task_function: TaskFunction, config: DictConfig
    ) -> None:
        """Keep the context and the configuration that Hydra passes before it starts a sweep."""
        self.hydra_context = hydra_context
        self.config = config

    def plan(self, request: Request, composer: Composer | None = None) -> Plan:
        """Return the plan of a request, with the further axes of `hydra.sweeper.params`.

        Without a `composer`, points are composed by the loader of the running Hydra application.
        """
        from tpbb.sweeps.planning.plan import make_plan
        from tpbb.sweeps.reading.composition import Composer

        assert self.hydra_context is not None and self.config is not None
        if composer is None:
            composer = Composer(self.hydra_context.config_loader, self.config.hydra.job.config_name)
        return make_plan(request.with_sweeper_params(self.params), composer)

    def sweep(self, arguments: list[str]) -> Any:
        """Plan and run the sweep that these overrides ask for. Hydra calls this for a multirun."""
        from tpbb.sweeps.launch import launch
        from tpbb.sweeps.reading.request import Request

        assert self.config is not None
        request = Request.parse([*self.config.hydra.overrides.hydra, *arguments])
        return launch(self.plan(request))


class MethodDefaultsPlugin(SearchPathPlugin):
    """Registers the node `tpbb_methods` of `config.yaml`, for an application that uses tpbb."""

    def manipulate_search_path(self, search_path: ConfigSearchPath) -> None:
        paths = [element.path for element in search_path.get_path()]
        if "tpbb" in sys.modules or any(path.startswith("pkg://tpbb") for path in paths):
            importlib.import_module("tpbb.sweeps.reading.composition")


ConfigStore.instance().store(
    group="hydra/sweeper",
    name="tpbb_dask",
    node={"_target_": f"{__name__}.DaskSweeper", "_convert_": "all", "params": None},
    provider="tpbb",
)
