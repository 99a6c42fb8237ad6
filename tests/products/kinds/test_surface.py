"""The vertical profile and the product surface, against the simulated truth and real volumes."""

from functools import partialmethod

import numpy as np
import pyproj
import pytest
import xarray as xr
from synthetic import never_computing

import qpe_xr as qx
from qpe_xr._products.kinds.surface import Surface


def changed(volume, function):
    def change(sweep):
        if "DBZH" not in sweep:
            return sweep
        return sweep.assign(DBZH=sweep.DBZH.copy(data=function(sweep).astype("f4")))

    return volume.map_over_datasets(change)


@pytest.fixture(scope="module")
def west(volumes, network):
    volume = next(one for one in volumes if one["sweep_0"].attrs["radar"] == "simwest")
    return volume.qi.clean().qi.blockage(network.terrain, correct=True)


@pytest.mark.parametrize("with_rhohv", [True, False])
def test_the_simulated_band_is_found(volumes, network, with_rhohv):
    rated = [volume.qi.clean().qi.blockage(network.terrain, correct=True) for volume in volumes]
    if not with_rhohv:
        rated = [
            v.map_over_datasets(lambda s: s.drop_vars("RHOHV", errors="ignore")) for v in rated
        ]
    profile = qx.vertical_profile(iter(rated))
    # The simulation has 5 dB at 2500 m, which its wide beam blurs; and −4.5 dB/km from 2800 m.
    assert profile.bright_band_height.item() == pytest.approx(2500, abs=150)
    assert profile.bright_band_strength.item() == pytest.approx(4, abs=1.2)
    np.testing.assert_allclose(
        profile.relative_reflectivity.sel(height=[1200, 4800]), [0, -9], atol=1.5
    )
    index = rated[0].qi.melting_layer(profile)["sweep_0"].qi_melting_layer
    assert index.attrs["freezing_level"] == pytest.approx(2800, abs=150)


def test_hidden_low_sweeps_are_recovered(west, network):
    grid = qx.grid_covering(west, 3000)
    upper = west.drop_nodes(["sweep_0", "sweep_1"])
    low, plain = (qx.composite(one, grid, "ppi").DBZH for one in (west, upper))
    ground = qx.composite(upper, grid, "surface", dem=network.terrain).DBZH
    used = (low > 15) & (plain > 0) & (np.hypot(grid.y, grid.x) < 100e3)
    assert ((ground - low).where(used) ** 2).mean() < 0.6 * ((plain - low).where(used) ** 2).mean()
    assert (ground - plain).where(used).max() < 14


def test_no_echo_stays_and_gives_no_profile_and_high_beams_have_low_quality(west):
    dry = changed(west, lambda sweep: 0 * sweep.DBZH.values - 32)
    profile = qx.vertical_profile(dry)
    assert (profile.relative_reflectivity == 0).all() and profile.bright_band_height.isnull()
    grid = qx.grid_covering(west, 3000)
    ground = qx.composite(dry.drop_nodes(["sweep_0", "sweep_1"]), grid, "surface", indices=[])
    assert ground.DBZH.max() == -32 and "lowest level" in ground.DBZH.attrs["corrected_to"]
    away = np.hypot(grid.y, grid.x)
    assert (
        ground.quality.where(away < 15e3).min()
        > 0.8
        > 0.2
        > ground.quality.where(away > 130e3).max()
    )


@pytest.mark.parametrize(("dbz", "expected"), [(20, 26), (55, 55)])
def test_a_given_profile_corrects_stratiform_rain_but_not_convection(west, dbz, expected):
    sweep = changed(west, lambda s: 0 * s.DBZH.values + dbz)["sweep_4"].to_dataset(
        inherit="all_coords"
    )
    heights = np.arange(0, 9000.0, 100)
    profile = xr.Dataset(
        {"relative_reflectivity": ("height", -6.0 * (heights > 1000))}, {"height": heights}
    )
    place = float(sweep.longitude), float(sweep.latitude) + 0.3  # the beam is 3.8 km high there
    table = qx.explain(sweep, *place, "surface", profile=profile, indices=[])
    assert table.attrs["DBZH"] == pytest.approx(expected, abs=0.05)
    assert table.correction.item() == pytest.approx(expected - dbz, abs=0.05)


def test_explain_adds_up_and_chunks_do_not_matter(west, network):
    grid = qx.grid_covering(west, 6000)
    ground = qx.composite(west, grid, "surface", dem=network.terrain)
    wettest = ground.DBZH.stack(cell=["y", "x"]).idxmax().item()
    lon, lat = pyproj.Transformer.from_crs(
        grid.spatial_ref.crs_wkt, 4326, always_xy=True
    ).transform(*wettest[::-1])
    table = qx.explain(west, lon, lat, "surface", grid=grid, dem=network.terrain)
    linear = (table.weight * 10 ** ((table.DBZH + table.correction) / 10)).sum()
    assert 10 * np.log10(linear) == pytest.approx(ground.DBZH.max().item(), abs=0.02)
    with never_computing():
        lazy = qx.composite(west.chunk({"azimuth": 100}), grid, "surface", dem=network.terrain)
    np.testing.assert_allclose(lazy.DBZH, ground.DBZH, atol=1e-3)


@pytest.mark.parametrize("seed", range(3))
def test_passing_over_sweeps_changes_no_cell(west, network, monkeypatch, seed):
    random = np.random.default_rng(seed)

    def with_holes(sweep):
        return np.where(random.random((sweep.sizes["azimuth"], 1)) < 0.02, np.nan, sweep.DBZH)

    volume, grid = changed(west.qi.prepare(network.terrain), with_holes), qx.grid_covering(west)
    quick = qx.composite(volume, grid, "surface", dem=network.terrain)
    # What is explained takes every sweep in every cell.
    monkeypatch.setattr(Surface, "_merged", partialmethod(Surface._merged, explained=True))
    xr.testing.assert_equal(quick, qx.composite(volume, grid, "surface", dem=network.terrain))


def test_a_wrong_profile_is_refused(west):
    with pytest.raises(qx.InputError, match="vertical_profile"):
        qx.composite(west, qx.grid_covering(west, 9000), "surface", profile=xr.Dataset())


@pytest.mark.parametrize(
    ("pattern", "height"),
    [("belgium-2019/behel*", 2700), ("bright-band/KNMI*", 900), ("bright-band/albis-2021/*", 2500)],
)
def test_real_bands_lie_where_their_sources_say(data, pattern, height):
    profile = qx.vertical_profile(qx.open_volume(data / pattern, engine="direct").qi.clean())
    assert profile.bright_band_height == pytest.approx(height, abs=200)
