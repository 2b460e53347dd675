"""Hydra's composition of the configuration, done once for each choice of groups.

A group is a folder of `conf/`, such as `experiment`, from which one file is chosen. Composing takes
a tenth of a second. Values are laid over the result as plain mappings, so a thousand points cost
little more than one.
"""

import contextlib
import functools
from collections.abc import Iterator, Mapping, Sequence
from pathlib import Path
from typing import Any, NamedTuple

import yaml
from hydra.core.config_loader import ConfigLoader
from hydra.core.config_store import ConfigStore
from hydra.core.override_parser.types import Glob
from hydra.core.utils import setup_globals
from hydra.errors import HydraException
from hydra.types import RunMode
from omegaconf import DictConfig, OmegaConf
from omegaconf.errors import OmegaConfBaseException

from tpbb.errors import InputError, SettingError, suggest
from tpbb.paths import exists, is_directory
from tpbb.scenario import METHOD_SETTINGS
from tpbb.settings import brief, nest
from tpbb.sweeps.reading.hydra_internals import create_loader
from tpbb.sweeps.reading.keys import flatten
from tpbb.sweeps.reading.strict_yaml import check_hydra_file

_PACKAGE = Path(__file__).resolve().parents[2]
#: The built-in configuration. It is inside the package when that is installed from a wheel, and
#: otherwise at the root of the checkout.
CONF = _PACKAGE / "conf" if (_PACKAGE / "conf").is_dir() else _PACKAGE.parents[1] / "conf"

# `config.yaml` includes this node, so the methods' defaults need no second copy in a file.
ConfigStore.instance().store(
    name="tpbb_methods",
    node={key: nest(defaults.flat()) for key, defaults in METHOD_SETTINGS.items()},
    provider="tpbb",
)


class Composed(NamedTuple):
    """The whole configuration of one point, as plain mappings."""

    #: Every value, by its dotted key.
    values: dict[str, Any]
    #: The option taken from each group.
    choices: dict[str, str]
    #: The text of each value that was an interpolation, such as "${cost.a_f}".
    interpolations: dict[str, str]
    #: Hydra's own settings.
    hydra: dict[str, Any]


class _HydraResult(NamedTuple):
    """The result of one composition by Hydra, with the overrides that gave it."""

    overrides: list[str]
    config: DictConfig
    #: The text of each of the user's files that went into it, by the file's name in Hydra.
    user_files: dict[str, str]


class _Base(NamedTuple):
    """The configuration that all points with one choice of groups start from."""

    composed: Composed
    #: The keys whose values in the files may be interpolations.
    interpolated_keys: list[str]


class Composer:
    """A Composer gives the configuration of each point of a sweep, and calls Hydra seldom."""

    def __init__(self, loader: ConfigLoader, config_name: str) -> None:
        self.loader = loader
        self._config_name = config_name
        self._last_loaded: _HydraResult | None = None
        self._bases: dict[tuple[str, ...], _Base] = {}
        #: All points share OmegaConf's cache, so that `${now:...}` is one moment for all of them.
        self._resolver_cache: dict[str, Any] = {}
        #: The text of each of the user's files that was composed, by the file's name in Hydra.
        self.user_files: dict[str, str] = {}

    @classmethod
    def create(cls, config_dir: str | None = None, config_name: str = "config") -> Composer:
        """Return a composer that reads the built-in files, and the user's in `config_dir`."""
        setup_globals()
        folder = None
        if config_dir is not None:
            folder = Path(config_dir).expanduser().resolve()
            _check_config_dir(folder)
        return cls(create_loader(CONF, folder), config_name)

    @functools.cached_property
    def groups(self) -> dict[str, list[str]]:
        """The options of each configuration group, such as `{"experiment": ["test1", ...]}`."""
        with _as_input_error():
            names = [name for name in self.loader.list_groups("") if name != "hydra"]
            groups = {name: self.loader.get_group_options(name) for name in names}
        return {name: options for name, options in groups.items() if options}

    def expand_glob(self, key: str, values: list[Any] | Glob) -> list[Any]:
        """Return an axis as a list. A glob becomes the options of the group `key` that match it."""
        if not isinstance(values, Glob):
            return values
        matches = values.filter(self.groups.get(key, []))
        if not matches:
            raise SettingError(key, "the glob matches no option of a configuration group")
        return matches

    def load(self, settings: Mapping[str, Any], hydra_overrides: Sequence[str]) -> DictConfig:
        """Return Hydra's configuration for the groups that the settings choose.

        The settings of other keys are ignored here. `compose` applies them.
        """
        return self._load(settings, hydra_overrides).config

    def compose(self, settings: Mapping[str, Any], hydra_overrides: Sequence[str]) -> Composed:
        """Return one point's configuration: its settings, laid over the groups that it chooses.

        Interpolations are resolved last, so that they see the point's own values.
        """
        chosen = self._chosen_options(settings)
        base, interpolated_keys = self._base(chosen, hydra_overrides)
        values = base.values | {key: value for key, value in settings.items() if key not in chosen}
        interpolations = {}
        for key in *interpolated_keys, *settings:
            value = values.get(key)
            if isinstance(value, str) and "${" in value:
                interpolations[key] = value
        composed = Composed(values, base.choices, interpolations, base.hydra)
        if interpolations:
            composed.values.update(resolve_interpolations(composed, self._resolver_cache))
        return composed

    def _chosen_options(self, settings: Mapping[str, Any]) -> dict[str, str]:
        """Return those settings that choose from a group. Refuse an option that doesn't exist."""
        chosen = {key: str(value) for key, value in settings.items() if key in self.groups}
        for group, option in chosen.items():
            if option not in self.groups[group]:
                problem = f"unknown value {brief(settings[group])}."
                raise SettingError(group, f"{problem} {suggest(option, self.groups[group])}")
        return chosen

    def _base(self, chosen: Mapping[str, str], hydra_overrides: Sequence[str]) -> _Base:
        """Return the flat configuration for the options chosen from groups. It is composed once."""
        cache_key = (*hydra_overrides, *(f"{group}={option}" for group, option in chosen.items()))
        if cache_key not in self._bases:
            loaded = self._load(chosen, hydra_overrides)
            self.user_files |= loaded.user_files
            self._bases[cache_key] = self._flattened(loaded.config)
        return self._bases[cache_key]

    def _flattened(self, config: DictConfig) -> _Base:
        """Convert Hydra's configuration to plain mappings, with its interpolations unresolved."""
        content: Any = OmegaConf.to_container(config)
        hydra = content.pop("hydra")
        all_choices = hydra["runtime"]["choices"]
        choices = {group: all_choices[group] for group in self.groups if all_choices.get(group)}
        values = {key: value for key, value in flatten(content).items() if key not in choices}
        interpolated_keys = [key for key, value in values.items() if "${" in str(value)]
        return _Base(Composed(values, choices, {}, hydra), interpolated_keys)

    def _load(self, settings: Mapping[str, Any], hydra_overrides: Sequence[str]) -> _HydraResult:
        """Have Hydra compose the groups that the settings choose, unless it has just done that."""
        with _as_input_error():
            overrides = list(hydra_overrides)
            for group, option in self._chosen_options(settings).items():
                # Hydra wants a plus before a group that is not in the defaults list.
                prefix = "" if group in self._default_groups else "+"
                overrides.append(f"{prefix}{group}='{option}'")
            if self._last_loaded is None or self._last_loaded.overrides != overrides:
                config = self.loader.load_configuration(
                    self._config_name, overrides, RunMode.MULTIRUN
                )
                user_files = self._read_user_files(config, overrides)
                self._last_loaded = _HydraResult(overrides, config, user_files)
            return self._last_loaded

    @functools.cached_property
    def _default_groups(self) -> set[str]:
        """The names of the groups that the primary configuration already chooses from."""
        defaults = self.loader.compute_defaults_list(self._config_name, [], RunMode.MULTIRUN)
        return set(defaults.overrides.known_choices)

    def _read_user_files(self, config: DictConfig, overrides: list[str]) -> dict[str, str]:
        """Return the text of each file in the configuration that is not built in, by its name.

        A sweep stores these texts. A file with a value that Hydra would misread is refused.
        """
        sources = config.hydra.runtime.config_sources
        folders = [Path(source.path) for source in sources if source.schema == "file"]
        if folders == [CONF]:
            return {}
        used = self.loader.compute_defaults_list(self._config_name, overrides, RunMode.MULTIRUN)
        texts = {}
        for default in used.defaults:
            name = str(default.config_path).removesuffix(".yaml")
            candidates = (folder / f"{name}.yaml" for folder in folders)
            path = next(filter(Path.is_file, candidates), None)
            if path is not None and not path.is_relative_to(CONF):
                texts[name] = path.read_text("utf-8")
                check_hydra_file(path, group=name.rpartition("/")[0], text=texts[name])
        return texts


def resolve_interpolations(composed: Composed, resolver_cache: dict[str, Any]) -> dict[str, Any]:
    """Return the value of each of a configuration's interpolations, by its key.

    `resolver_cache` holds what resolvers such as `now` have returned so far, and is updated.
    """
    resolved = {}
    for key, text in composed.interpolations.items():
        source_key = text[2:-1]
        is_reference = text == "${" + source_key + "}" and source_key in composed.values
        if is_reference and source_key not in composed.interpolations:
            # This is the usual case, for which OmegaConf would take milliseconds.
            resolved[key] = composed.values[source_key]
            continue
        try:
            resolved[key] = _resolve_with_omegaconf(key, composed, resolver_cache)
        except (OmegaConfBaseException, RecursionError) as error:
            reason = str(error).splitlines()[0]
            raise SettingError(key, f"can't resolve {brief(text)}: {reason}") from None
    return resolved


def _resolve_with_omegaconf(key: str, composed: Composed, resolver_cache: dict[str, Any]) -> Any:
    """Return the value of the interpolation at `key`, by building the point's whole OmegaConf."""
    # The resolver `hydra` works only inside a running application, so refer to Hydra's node.
    texts = {
        name: text.replace("${hydra:", "${hydra.") for name, text in composed.interpolations.items()
    }
    content = composed.choices | nest(composed.values | texts)
    if any("${hydra." in text for text in texts.values()):
        content["hydra"] = composed.hydra
    config = OmegaConf.create(content)
    OmegaConf.get_cache(config).update(resolver_cache)
    value = OmegaConf.select(config, key, throw_on_missing=True)
    resolver_cache.update(OmegaConf.get_cache(config))
    return value


def _check_config_dir(folder: Path) -> None:
    """Refuse a `--config-dir` that is no folder, or has a file that a built-in one would hide."""
    if not is_directory(folder):
        raise InputError(f"--config-dir: {folder} is not a folder")
    for built_in in CONF.rglob("*.yaml"):
        namesake = folder / built_in.relative_to(CONF)
        if exists(namesake) and folder != CONF:
            raise InputError(
                f"--config-dir: {namesake} has the name of a built-in file, so Hydra would ignore "
                "it. Rename it."
            )


@contextlib.contextmanager
def _as_input_error() -> Iterator[None]:
    """Turn what Hydra raises about bad files into one line, without its list of search paths."""
    try:
        yield
    except InputError:
        raise
    except (HydraException, OmegaConfBaseException, yaml.YAMLError, ValueError, OSError) as error:
        message = " ".join(str(error).split("Config search path")[0].split())
        raise InputError(f"the configuration can't be composed: {message}") from None
