"""The sampling noise that clusters must stand out from."""

import json

import numpy as np
import pytest
import xarray as xr

from tpbb.analysis.dataset.crowd import Crowd
from tpbb.analysis.measures.clusters.sampling import sampling_variance


@pytest.mark.parametrize(
    ("settings", "agents"),
    [
        ({"engine": "mean_field"}, 100),
        ({"engine": "mean_field", "refinement": 0}, 100),
        ({"engine": "mean_field", "refinement": 2}, 1600),
        ({"engine": "dsmc", "refinement": 2}, 500),
    ],
)
def test_the_noise_in_the_plane_is_that_of_the_particles_after_refinement(settings, agents):
    model = {"followers.mass": 1, "leaders.mass": 0.5, "dimension": 2}
    sizes = {"mean_field.particles": 100, "followers.samples": 500}
    run = xr.Dataset(
        {
            "config": json.dumps(model | sizes | settings),
            "joint_followers": (("x1", "x2"), np.ones((2, 2))),
        }
    )
    np.testing.assert_allclose(sampling_variance(run, Crowd(run), planar=True), 1 / agents)
