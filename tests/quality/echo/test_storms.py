"""Simulated storms keep their rain, and each cause of error and part of the profile counts."""

import numpy as np
import pytest
from scipy import ndimage, stats
from synthetic import beam_height, local_crs, sweep, volume

import qpe_xr as qx


def storm(random, distance, length, width, peak, gate, elevations):
    """A simulated cell, 8 km deep, with a texture that all sweeps share."""
    ranges, turn = (np.arange(round(180e3 / gate)) + 0.5) * gate, random.uniform(0, np.pi)
    angles = np.radians(np.arange(360) + 0.5 - random.uniform(0, 360))[:, None]
    along, across = ranges * np.cos(angles) - distance, ranges * np.sin(angles)
    u, v = (
        along * np.cos(turn) + across * np.sin(turn),
        across * np.cos(turn) - along * np.sin(turn),
    )
    texture = ndimage.gaussian_filter(random.normal(size=u.shape), (1, 1500 / gate), mode="wrap")
    dbz = peak - 35 * ((2 * u / length) ** 2 + (2 * v / width) ** 2) + texture / texture.std()
    sweeps = []
    for elevation in elevations:
        aloft = dbz - 6 * np.maximum(beam_height(ranges, elevation) - 6000, 0) / 1000
        sweeps.append(sweep(np.where(aloft > 5, aloft, -32), elevation, gate=gate))
    return volume(*sweeps)


@pytest.mark.parametrize("seed", range(16))
def test_a_storm_of_any_size_range_and_gate_length_keeps_its_rain(seed):
    random = np.random.default_rng(seed)
    gate, distance = random.choice([250, 500, 1000, 2000]), random.uniform(20e3, 150e3)
    length, width = random.uniform(8e3, 40e3, 2)
    elevations = [0.5] if seed % 4 == 0 else [0.5, 1.5, 2.5]
    scans = storm(random, distance, length, width, random.uniform(42, 53), gate, elevations)
    grid = qx.make_grid(local_crs(), (-180e3, -180e3, 180e3, 180e3), 2000)
    dbz = qx.composite(scans, grid, "ppi").DBZH
    plain = ((10 ** (dbz / 10) / 200) ** 0.625).where(dbz > 30)
    rain = qx.rain(scans, grid, band="S").rain_rate[0]
    assert plain.count() > 0 and (rain.where(plain.notnull(), 1) > 0.5).all()
    assert 0.9 < rain.where(plain.notnull()).sum() / plain.sum() < 2


def errors_of(scans, name):
    chain = qx.Chain.default().without("false_echo", "gases")
    quality = scans.qi.prepare(band="S", chain=chain)["sweep_0"][f"qi_{name}"].values
    return 6 * np.sqrt(-np.log(quality))


def test_the_error_grows_with_the_height_and_the_width_of_the_beam():
    scans, km = volume(sweep(30, 1.0)), (beam_height(80.5e3, 1.0) - 100) / 1000
    assert errors_of(scans, "height")[0, 80] == pytest.approx(
        (2.25 * km + 1.44 * km**2) ** 0.5, 0.03
    )
    assert errors_of(scans, "beam_width")[0, 80] == pytest.approx(np.radians(80.5) ** 0.5, 0.03)


@pytest.mark.parametrize(("step", "counted"), [(2, 2**0.5), (30, 3)])
def test_the_blur_of_a_gradient_counts_but_is_bounded(step, counted):
    scans = volume(sweep(np.tile([20, 20 + step], (360, 50)), 1.0))
    km = (beam_height(80.5e3, 1.0) - 100) / 1000
    expected = np.sqrt(np.radians(80.5) + counted**2 * (0.25 + (km / 3) ** 2))
    assert errors_of(scans, "beam_width")[0, 80] == pytest.approx(expected, 0.03)


@pytest.mark.parametrize(("aloft", "error"), [(25, 0), (34, 2), (55, 3)])
def test_stronger_echo_aloft_is_an_error_of_half_its_excess(aloft, error):
    scans = volume(sweep(30, 0.5), sweep(aloft, 2.0))
    assert errors_of(scans, "overhang")[0, 50] == pytest.approx(error, abs=0.02)


def layered(dbz_at, rhohv_at=None):
    ranges, offsets = (np.arange(400) + 0.5) * 250, np.linspace(-1, 1, 21)[:, None]
    power = np.exp(-8 * np.log(2) * offsets**2)
    sweeps = []
    for elevation in (0.5, 1.5, 2.5, 4, 6, 9):
        heights = beam_height(ranges, elevation + offsets)
        dbz = 10 * np.log10((power * 10 ** (dbz_at(heights) / 10)).sum(0) / power.sum())
        more = {"RHOHV": rhohv_at(heights[10])} if rhohv_at else {}
        sweeps.append(sweep(np.tile(dbz, (360, 1)), elevation, gate=250, **more))
    return volume(*sweeps)


def test_the_profile_bends_to_a_shape_that_is_not_in_its_family():
    def shelf(height):  # snow that stops thinning for 2 km
        return np.interp(height, [1500, 2500, 4500, 6000], [28, 22, 22, 8])

    found = qx.vertical_profile(layered(shelf)).relative_reflectivity.interp(height=[3000, 4000])
    np.testing.assert_allclose(found.squeeze(), [-6, -6], atol=1)


def test_rhohv_alone_gives_the_melting_level():
    scans = layered(lambda h: 0 * h + 28, lambda h: np.where(abs(h - 1800) < 250, 0.93, 0.99))
    assert qx.vertical_profile(scans).freezing_level.item() == pytest.approx(2150, abs=300)


@pytest.mark.parametrize(
    "coded",
    [
        lambda rise: 170 - rise,
        lambda rise: (rise + 330) % 360,
        lambda rise: (rise + 340) % 360 - 180,
        lambda rise: (rise + 150) % 180,
    ],
    ids=["falling", "folded", "folded at 180", "period of 180"],
)
def test_the_phase_gives_the_same_loss_in_every_convention(coded):
    rise = np.tile(np.clip(np.arange(240) - 60, 0, 120) * 0.5, (360, 1))
    rain = sweep(np.where(np.arange(240) < 200, 42, -32), gate=250, gates=240, RHOHV=0.99)
    rated = rain.assign(PHIDP=(rain.DBZH.dims, np.float32(coded(rise))))
    gained = rated.qi.attenuation("C", correct=True).DBZH[0, 195] - 42
    assert gained.item() == pytest.approx(0.08 * 60, abs=0.5)


def test_a_stuck_phase_leaves_the_rate_to_the_echo():
    rates = qx.rain_rate(sweep(45, gate=250, RHOHV=0.99, PHIDP=77), band="S").RATE
    np.testing.assert_allclose(rates, (10**4.5 / 200) ** 0.625, rtol=0.02)


def test_unadjusted_rain_has_log_normal_tails_in_rates_and_sums():
    scans = [
        sweep(40).assign_coords(time=lambda s, n=n: s.time + np.timedelta64(5 * n, "m"))
        for n in range(1, 13)
    ]
    rain = qx.rain(scans, band="S", resolution=20e3).sel(x=[30e3], y=[10e3], method="nearest")
    for one in (rain.isel(time=[3]), rain.qprec.accumulate("1h")):
        chance, ratio = one.p_rain.item(), (one.rate_std / one.rate_mean).item()
        levels = 1 - chance + chance * np.array([0.05, 0.5, 0.95])
        found = one.qprec.quantile(levels).values.ravel()
        expected = stats.lognorm(np.sqrt(np.log1p(ratio**2))).ppf([0.05, 0.5, 0.95])
        np.testing.assert_allclose(found / found[1], expected, rtol=0.01)
