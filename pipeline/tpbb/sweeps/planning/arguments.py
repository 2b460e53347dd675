"""tpbb as a Hydra application: from a command's arguments to a plan, or to the text of `--cfg`."""

import dataclasses
import functools
from collections.abc import Sequence
from typing import Any

import yaml
from hydra.core.plugins import Plugins
from omegaconf import DictConfig, OmegaConf

from tpbb import catalogue
from tpbb.errors import InputError
from tpbb.model.display import Experiment
from tpbb.settings import brief, nest
from tpbb.store.folder import SweepFolder
from tpbb.sweeps.planning.parameter_space import ParameterSpace
from tpbb.sweeps.planning.plan import Plan
from tpbb.sweeps.planning.replay import replay
from tpbb.sweeps.reading.composition import Composer
from tpbb.sweeps.reading.hydra_internals import plugin_context
from tpbb.sweeps.reading.request import Argument, Request
from tpbb.user.importing import importing_beside


def plan_sweep(
    arguments: Sequence[Argument], config_dir: str | None = None, config_name: str = "config"
) -> Plan:
    """Return the plan of the sweep that `tpbb run` would make with these arguments.

    `config_dir` and `config_name` are Hydra's flags of those names. Hydra's global state is left
    alone, so this also works inside another Hydra application.
    """
    request = Request.parse(arguments)
    composer = Composer.create(config_dir, config_name)
    if request.folder:
        return replay(SweepFolder.at(request.folder).path, request, composer)
    sweeper = _create_sweeper(request, composer, config_name)

    # The sweep records the whole command, with its flags.
    flags = []
    if config_dir:
        flags += ["--config-dir", config_dir]
    if config_name != "config":
        flags += ["--config-name", config_name]
    request = dataclasses.replace(request, arguments=[*flags, *request.arguments])
    with importing_beside([request.study_path] if request.study_path else []):
        return sweeper.plan(request, composer)


def _create_sweeper(request: Request, composer: Composer, config_name: str) -> Any:
    """Return tpbb's Hydra sweeper, set up with any `hydra.sweeper.params` of the configuration."""
    config = _first_config(request, composer)
    if not str(config.hydra.sweeper._target_).startswith("hydra_plugins.tpbb_dask."):
        raise InputError(f"--config-name: {config_name} must have `config` in its defaults list")
    return Plugins.instance().instantiate_sweeper(
        hydra_context=plugin_context(composer.loader),
        task_function=lambda _: None,
        config=config,
    )


def _first_config(request: Request, composer: Composer) -> DictConfig:
    """Return Hydra's configuration for the groups that the request's first point chooses."""
    settings = ParameterSpace.of(request, composer).first_settings()
    return composer.load(settings, request.hydra_overrides)


def load_experiment(name: str, hydra_overrides: Sequence[str]) -> Experiment:
    """Return an experiment's values as its files give them, without any override of a setting."""
    if not hydra_overrides:
        return _built_in_experiment(name)
    composed = Composer.create().compose({"experiment": name}, hydra_overrides)
    return Experiment(name, composed.values)


@functools.cache
def _built_in_experiment(name: str) -> Experiment:
    """Compose a built-in experiment once. A user's own isn't cached, since it may be edited."""
    return Experiment(name, Composer.create().compose({"experiment": name}, []).values)


def show_config(
    arguments: Sequence[str],
    config_dir: str | None,
    config_name: str,
    *,
    kind: str = "job",
    resolve: bool = False,
    package: str | None = None,
) -> str:
    """Return the configuration of a sweep's first point as YAML, as Hydra's `--cfg` prints it.

    `kind` selects tpbb's settings ("job"), Hydra's ("hydra") or both ("all"), and `package` the
    part under one dotted key. Interpolations stay as they were written, unless `resolve` is set.
    Comments at the top name the chosen groups and the swept keys.
    """
    request = Request.parse(arguments)
    request.refuse_folder()
    composer = Composer.create(config_dir, config_name)
    hydra: Any = OmegaConf.to_container(_first_config(request, composer).hydra)
    request = request.with_sweeper_params(hydra["sweeper"]["params"] or {})
    space = ParameterSpace.of(request, composer)
    composed = composer.compose(space.first_settings(), request.hydra_overrides)

    values = nest(composed.values if resolve else composed.values | composed.interpolations)
    content = {"job": values, "hydra": {"hydra": hydra}, "all": {"hydra": hydra} | values}[kind]
    if package:
        content = _select_package(content, package)
    comments = [f"# {group}: {option}\n" for group, option in composed.choices.items()]
    comments += [f"# swept: {key}={brief(space.axes[key])}\n" for key in space.swept_keys]
    return "".join(comments) + yaml.safe_dump(content, sort_keys=False, allow_unicode=True)


def _select_package(content: Any, package: str) -> Any:
    """Return the part of a nested configuration that lies under the dotted key `package`."""
    for name in package.split("."):
        if not isinstance(content, dict) or name not in content:
            raise InputError(f"--package: the configuration has no {package}")
        content = content[name]
    return content


def describe_keys(arguments: Sequence[str], config_dir: str | None, config_name: str) -> str:
    """Return the end of `tpbb run --help`: the groups, the methods, and the keys."""
    groups = Composer.create(config_dir, config_name).groups
    listed = "".join(f"  {name}: {', '.join(options)}\n" for name, options in groups.items())
    return (
        f"Groups, chosen as in experiment=test2:\n{listed}\n"
        f"{catalogue.describe_methods()}\n"
        f"Keys, set as in cost.gamma=0.1:\n{show_config(arguments, config_dir, config_name)}\n"
        f"{catalogue.describe_settings()}"
    )
