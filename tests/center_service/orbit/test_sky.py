"""The errors of a view, against plain sampling."""

import numpy as np
import pytest

from geotdoa.center_service.orbit.sky import view_from
from geotdoa.common.wgs84 import Position, to_fixed


@pytest.mark.parametrize("site", [Position(60, -40, 100), Position(-10, 20, 3000)])
def test_the_sigmas_are_the_scatter_of_sampled_positions(site):
    count, root_m = 4000, np.array([[900, 30, 0], [-600, 200, 10], [300, -80, 50]])
    errors_m = np.random.default_rng(0).standard_normal((count, 3)) @ root_m.T
    sight_m = to_fixed(14, 13, 35_786e3) + errors_m - site.fixed_m
    view = view_from(site, np.full(count, 1.7e9), sight_m, np.tile(root_m @ root_m.T, (count, 1, 1)), False)
    for sigma, sampled in (
        (view.sigma_azimuth_arcsec, view.azimuth_deg * 3600 * np.cos(np.radians(view.elevation_deg.mean()))),
        (view.sigma_elevation_arcsec, view.elevation_deg * 3600),
        (view.sigma_ra_arcsec, view.ra_deg * 3600 * np.cos(np.radians(view.dec_deg.mean()))),
        (view.sigma_dec_arcsec, view.dec_deg * 3600),
        (view.sigma_range_m, view.range_m),
    ):
        assert sigma.mean() == pytest.approx(sampled.std(), rel=0.04)
