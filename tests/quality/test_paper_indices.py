"""Equations 2.1, 2.3, 2.4 and 3.1, and sections 2.1, 2.3 and 2.9."""

import numpy as np
import pytest
import xarray as xr
from synthetic import DRY, NOON, sweep, terrain, volume

import qpe_xr as qx


def test_constant_by_radar_and_as_a_stand_in():
    assert (sweep().qi.constant({"one": 0.25, "two": 1}).qi_constant == 0.25).all()
    assert (sweep().qi.constant(0.5, "cloud_type").qi_cloud_type == 0.5).all()
    with pytest.raises(qx.InputError, match="no entry for radar 'one'"):
        sweep().qi.constant({"two": 1})


def test_distance_equation_2_1():
    quality = sweep().qi.distance(10e3, 60e3).qi_distance[7]
    # 1 − (22.5 − 10) / 50
    np.testing.assert_allclose(quality.sel(range=[9500, 22500, 60500]), [1, 0.75, 0])


def test_distance_ends_at_the_radars_range_not_the_sweeps():
    rated = volume(sweep(gates=200), sweep(elevation=5, gates=50)).qi.distance()
    assert rated["sweep_1"].qi_distance[0, -1] == pytest.approx(1 - 49.5 / 200)


def test_height_equation_2_3():
    rated = sweep(elevation=1).qi.height(terrain(lambda x, y: np.where(y < 0, 3000, 60)), 2000)
    # At 50.5 km: 100 + 881.3 from the tilt + 150.1 from the curve − 60 of ground = 1071.4 m.
    assert rated.qi_height[0, 50] == pytest.approx(1 - 1071.4 / 2000, abs=2e-4)
    assert rated.qi_height[0, 99] == 0  # over h_max
    assert rated.qi_height[180, 50] == 0  # under ground


def test_time_equation_2_4():
    offsets = np.array([-120, 0, 150, 900], "timedelta64[s]")
    rated = sweep(rays=4).assign_coords(time=("azimuth", NOON + offsets)).qi.time(NOON, "10min")
    np.testing.assert_allclose(rated.qi_time[:, 3], [0.8, 1, 0.75, 0])


def test_total_equation_3_1():
    rated = sweep().qi.constant(0.5).qi.distance(10e3, 60e3).qi.total().qi.total()
    assert rated.qi_total[0, 22] == 0.375
    assert rated.qi.total("distance").qi_total[0, 22] == 0.75


def test_similarity_by_hand():
    dbz = np.full((360, 20), 20.0)
    dbz[0, 10], dbz[359, 9], dbz[1, 11] = 40, np.nan, 37
    quality = sweep(dbz).qi.similarity().qi_similarity
    assert quality[0, 10] == pytest.approx(1 / 23)
    assert quality[358, 10] == pytest.approx(22 / 23)  # across north
    assert quality[100, 0] == 1


def test_similarity_does_not_wrap_on_a_sector():
    dbz = np.full((360, 20), 20.0)
    dbz[88:90] = 50
    assert (sweep(dbz).isel(azimuth=slice(90)).qi.similarity().qi_similarity[0] == 1).all()


@pytest.mark.parametrize("window", [(3, 3), (5, 5), (1, 7)])
@pytest.mark.parametrize("seed", range(3))
def test_similarity_equals_a_plain_count(seed, window):
    random = np.random.default_rng(seed)
    dbz = random.choice([DRY, np.nan, 10, 14, 16, 30], (40, 25))
    dbz[np.arange(25) >= random.integers(0, 26, (40, 1)) * (np.arange(40)[:, None] < 25)] = DRY
    rays, gates = window[0] // 2, window[1] // 2
    padded = np.pad(dbz, ((0, 0), (gates, gates)), constant_values=np.nan)
    shifts = [
        (i, j) for i in range(-rays, rays + 1) for j in range(window[1]) if (i, j) != (0, gates)
    ]
    others = np.array([np.roll(padded, i, 0)[:, j : j + 25] for i, j in shifts])
    expected = (abs(others - dbz) < 6).sum(0) / np.maximum(np.isfinite(others).sum(0), 1)
    np.testing.assert_allclose(sweep(dbz).qi.similarity(window).qi_similarity, expected, rtol=1e-6)


def test_similarity_replaces_spikes_and_holes():
    dbz = np.full((360, 20), 20.0)
    dbz[10, 10], dbz[50, 10], dbz[90, 10] = 55, DRY, np.nan
    replaced = sweep(dbz).qi.similarity(replace_below=0.3).DBZH
    np.testing.assert_allclose(replaced[[10, 50, 90], 10], [20, 20, np.nan], atol=1e-4)


def test_average_matches_by_elevation_and_azimuth():
    marked = np.ones((360, 100))
    marked[45] = 0
    early = sweep(mark=marked).qi.from_variable("mark").isel(azimuth=slice(None, None, -1))
    other = sweep(elevation=3, mark=0).qi.from_variable("mark")
    late = sweep(mark=0.5).qi.from_variable("mark")
    rated = sweep(30).qi.average([volume(other, early), late], of="mark", remove_below=0.3)
    np.testing.assert_allclose(rated.qi_average[[44, 45], 5], [0.75, 0.25])
    xr.testing.assert_equal(rated.DBZH == DRY, rated.qi_average < 0.3)
