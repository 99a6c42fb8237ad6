"""A chain leaves out what none of its steps needs, and the rain is the same without it."""

import numpy as np
import pytest
import xarray as xr
from scipy import ndimage
from synthetic import DRY, beam_height, sweep, terrain, volume

import qpe_xr as qx
from qpe_xr._chain import Chain, branch_of
from qpe_xr._chain.needs import EVERYTHING
from qpe_xr._chain.polar import apply_step
from qpe_xr._geometry.scan import Scan, under_ceiling

ELEVATIONS = (0.5, 1.5, 4.0, 9.0, 20.0)
RANGES = (np.arange(200) + 0.5) * 500


def deep_storms(polarimetric):
    """Simulated cells that reach 16 km, with noise."""
    dice = np.random.default_rng(3)
    cells = ndimage.gaussian_filter(dice.normal(size=(360, 200)), (5, 6), mode="wrap")
    found = []
    for elevation in ELEVATIONS:
        km = beam_height(RANGES, elevation) / 1000
        dbz = 22 + 13 * cells / cells.std() - 1.5 * km + dice.normal(0, 1, cells.shape)
        dbz = np.where((dbz > 5) & (km < 16), dbz, DRY)
        phase = np.cumsum(10 ** (0.065 * dbz) / 1500, axis=1) + dice.normal(0, 1, dbz.shape)
        moments = {"PHIDP": phase, "RHOHV": 0.99} if polarimetric else {}
        found.append(sweep(dbz, elevation, gate=500, WRADH=1.0, **moments))
    return volume(*found)


@pytest.mark.parametrize("polarimetric", [False, True])
def test_the_rain_is_the_same_with_the_high_gates_and_without(polarimetric):
    storms, seen = deep_storms(polarimetric), []

    def look(one):
        seen.append((one.sizes["range"], "WRADH" in one))
        return one

    given = {"dem": terrain(lambda x, y: 500 * (x > 30e3)), "band": "C", "resolution": 2000}
    usual = qx.rain(storms, **given)
    whole = qx.rain(storms, chain=Chain.default().insert("look", look), **given)
    assert seen == [(200, True)] * len(ELEVATIONS) and usual.rain_rate.max() > 30
    for name in "rain_rate", "quality":
        np.testing.assert_allclose(whole[name], usual[name], rtol=1e-5, atol=1e-7)


def test_the_low_part_ends_where_the_beam_passes_10_km():
    steep, level = sweep(elevation=30, gates=100), sweep(elevation=0.5, gates=100)
    low = under_ceiling(steep)
    assert low.sizes["range"] == 20  # 19.5 km × sin 30° = 9.75 km
    assert under_ceiling(level) is level
    assert Scan.of(low) is Scan.of(steep).under_ceiling
    assert Scan.of(low).max_range == Scan.of(steep).max_range


def test_a_low_beam_is_kept_at_long_range_as_it_may_be_ducted():
    far = sweep(elevation=2.0, gates=240)  # 11.8 km high at its end, but 8.4 km in a duct
    assert under_ceiling(far) is far


def test_prepare_still_cleans_the_gates_over_10_km():
    dbz = np.full((360, 200), DRY)
    dbz[40] = 20 * np.log10(RANGES / 1000) - 10
    prepared = volume(sweep(gates=200, gate=500), sweep(dbz, 15, gate=500)).qi.prepare(band="C")
    assert prepared["sweep_1"].sizes["range"] == 200
    assert (prepared["sweep_1"].DBZH[40, 100:] == DRY).all()


@pytest.mark.parametrize(
    ("chain", "moments", "high_gates"),
    [
        (Chain.default(), {"VRADH", "ZDR", "PHIDP"}, False),
        (Chain.default().without("false_echo"), {"ZDR", "PHIDP"}, False),
        (Chain.default().without("false_echo", "rate"), {"PHIDP"}, False),
        (Chain.default().insert("similarity", "similarity"), {"VRADH", "ZDR", "PHIDP"}, True),
    ],
)
def test_a_chain_needs_what_any_of_its_steps_needs(chain, moments, high_gates):
    needs = branch_of(chain, {}).needs
    assert needs.to_read() & {"VRADH", "ZDR", "PHIDP", "WRADH"} == moments
    assert needs.high_gates == high_gates


def test_another_product_and_a_user_s_step_get_all_gates():
    assert branch_of(Chain.paper(), {"dem": terrain()}).needs.high_gates
    assert branch_of(Chain.default().insert("own", lambda one: one), {}).needs == EVERYTHING


@pytest.mark.parametrize(
    ("elevation", "extra", "worked_on"),
    [
        (None, "distance", [0.5, 0.5]),
        (4.0, "distance", [0.5, 0.5, 4.0]),
        (None, "clean", [0.5, 0.5, 4.0]),
    ],
)
def test_upper_sweeps_pass_the_steps_by_if_nothing_reads_them(
    monkeypatch, elevation, extra, worked_on
):
    storms, seen = deep_storms(False), []
    dbz = [storms[f"sweep_{n}"].DBZH.values for n in range(3)]
    scans = volume(*(sweep(*pair, gate=500) for pair in zip(dbz, (0.5, 0.5, 4.0), strict=True)))
    chain = Chain.paper().without("blockage", "adjust").insert("extra", extra)
    chain = chain.replace("product", "ppi", elevation=elevation)
    whole = qx.rain(scans, chain=chain.insert("own", lambda one: one), resolution=4000)

    def noting(step, found, given):
        seen.append([float(one.sweep_fixed_angle) for one in found])
        return apply_step(step, found, given)

    monkeypatch.setattr("qpe_xr._chain.executor.apply_step", noting)
    xr.testing.assert_equal(qx.rain(scans, chain=chain, resolution=4000), whole)
    assert seen == [worked_on] * 3


def test_a_step_gets_rising_sweeps_after_one_that_has_changed_their_angles():
    seen = []

    def swapped(one):
        return one.assign(sweep_fixed_angle=2 - one.sweep_fixed_angle)

    @qx.whole_volume
    def look(found):
        seen.extend(float(one.sweep_fixed_angle) for one in found)
        return found

    chain = Chain.default().insert("swapped", swapped).insert("look", look)
    qx.rain(volume(sweep(30, 0.5), sweep(30, 1.5)), chain=chain, resolution=8000)
    assert seen == [0.5, 1.5]
