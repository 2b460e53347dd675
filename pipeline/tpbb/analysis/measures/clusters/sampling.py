"""The sampling noise in a crowd's histogram, which a cluster must stand out from.

A class with the share s of the crowd and n agents gives each of them the weight s/n. Their count in
a bin is about Poisson's, so the class adds its density there, times s/n, to the bin's variance.
"""

from collections.abc import Mapping

import xarray as xr

from tpbb.analysis.dataset.crowd import Crowd
from tpbb.analysis.dataset.series import require_series
from tpbb.analysis.dataset.settings import population_key, read_named_settings, text_code

#: A density that was computed without sampling is judged as if it had this many agents.
WITHOUT_SAMPLING = 1e9


def sampling_variance(dataset: xr.Dataset, crowd: Crowd, *, planar: bool) -> xr.DataArray:
    """Return the crowd's density, or its joint one if `planar`, times its agents' weights.

    The scale that turns the density into each bin's share turns this into that share's variance.
    """
    keys = [f"{population_key(name)}.samples" for name in {*crowd.shares, "leaders"}]
    keys += ["engine", "mean_field.particles", "refinement"]
    settings = read_named_settings(dataset, keys)
    prefix = "joint" if planar else "density"

    def variance_of(name: str) -> xr.DataArray:
        """Return one member's density, times the weight of each of its agents."""
        weight = crowd.shares[name] / _sample_size(settings, name, planar=planar)
        return require_series(dataset, f"{prefix}_{name}") * weight

    return crowd.total(variance_of)


def _sample_size(settings: Mapping[str, xr.DataArray], name: str, *, planar: bool) -> xr.DataArray:
    """Return how many agents each point's engine counts into one member's histogram.

    `fokker_planck` has no sampling. `mean_field` counts its particles in the plane, but
    interpolates them on a line. It gives each class as many as the followers, and the leaders half.
    Each level of refinement doubles their number along both axes of the plane.
    """
    engine = settings["engine"]
    agents = settings[f"{population_key(name)}.samples"].fillna(settings["leaders.samples"])
    agents = agents.where(engine != text_code("fokker_planck"), WITHOUT_SAMPLING)
    refined_particles = settings["mean_field.particles"] * 4 ** settings["refinement"].fillna(0)
    particles = refined_particles // (2 if name == "leaders" else 1)
    return agents.where(
        engine != text_code("mean_field"), particles if planar else WITHOUT_SAMPLING
    )
