"""The kernels of the signs and of the decision, against their definitions in NumPy."""

import numpy as np
import pytest
from synthetic import DRY, sweep

from qpe_xr._geometry.scan import Scan
from qpe_xr._quality.echo import Patches, SpokeShape, column_signs, decision, sweep_signs
from qpe_xr._quality.echo.windows import bordered, highest_around

DICE = np.random.default_rng(1)
SHAPE = 30, 360


def noise(low=-5, high=55, missing=0.05):
    values = DICE.uniform(low, high, SHAPE).astype("f4")
    return np.where(DICE.random(SHAPE) < missing, np.float32("nan"), values)


def ramp(values, start, end):
    return np.nan_to_num(np.clip((values - start) / (end - start), 0, 1))


def shifted(values, rings=0, sectors=0):
    padded = np.pad(values, [(2, 2), (0, 0)], constant_values=np.nan)
    return np.roll(padded, (rings, sectors), (0, 1))[2:-2]


def test_zigzags_are_peaks_and_dips_between_both_neighbours():
    level, found = noise(), np.empty((3, *SHAPE), "f4")
    sweep_signs._zigzags(bordered(level), *found)
    sides = [(shifted(level, *step), shifted(level, *-step)) for step in np.array([[0, 1], [1, 0]])]
    bumps = np.nan_to_num([level - np.median([level, *pair], axis=0) for pair in sides])
    np.testing.assert_allclose(found, [*abs(bumps), np.clip(-bumps, 0, 10).sum(0)], atol=1e-5)


def test_a_point_stands_over_its_four_neighbours_and_the_noise():
    level, peak, found = noise(), noise(), np.empty((2, *SHAPE), "f4")
    floor = np.linspace(0, 20, SHAPE[0], dtype="f4")
    sweep_signs._points(bordered(level), bordered(peak), floor, *found)
    around = [shifted(peak, *step) for step in [(0, 1), (0, -1), (1, 0), (-1, 0)]]
    point = ramp(peak - np.fmax(np.fmax.reduce(around), floor[:, None]), 15, 28)
    point[[0, -1]] = 0
    np.testing.assert_allclose(found, [ramp(peak - level, 5, 15), point], atol=1e-5)


def test_depth_against_one_sweep_above():
    low, high = (Scan.of(sweep(elevation=angle, gates=SHAPE[0])) for angle in (0.5, 3.0))
    patches, above, floor = Patches.of([low, high]), noise(-20, 40), np.zeros(SHAPE[0], "f4")
    echo = patches.summary(low, noise().T)
    own, upper = sweep_signs.Witness(low, 0, echo.mean), sweep_signs.Witness(high, 0, above)
    signs = sweep_signs.depth(patches, own, echo, floor, [upper])
    nearby, heights = highest_around(above, 2.0) + 0 * above, patches.heights(high)[:, None]
    fade = 12 * (heights - patches.heights(low)[:, None]) / 1000
    confirmed = ramp(echo.mean - nearby, 30, 12) * ramp(nearby, -5, 15) * ramp(heights, 500, 1500)
    equal = ramp(echo.peak - nearby, 15, 5) * ramp(nearby, 10, 20) * ramp(heights, 700, 1400)
    expected = {
        "excess": ramp(echo.peak - np.maximum(nearby, 5) - fade, 0, 20),
        "unconfirmed": np.isfinite(above) * (1 - confirmed),
        "as strong aloft": equal,
        "echo aloft": ramp(nearby, 5, 25) * (heights > 1200),
    }
    for name, sign in expected.items():
        assert sign.max() > 0.1
        np.testing.assert_allclose(signs[name], sign, atol=1e-5, err_msg=name)


def test_steps_over_one_patch_and_over_four():
    dbz, is_level = noise(0, 15), np.arange(SHAPE[0]) < 20
    found, expected = np.zeros((2, 3, *SHAPE), "f4")
    column_signs._add_steps(bordered(dbz, 2), is_level, *found)
    for step, counts in zip(np.array([[0, 1], [1, 0]]), (True, is_level[:, None]), strict=True):
        near = abs(dbz - shifted(dbz, *step))
        far = abs(shifted(dbz, *2 * step) - shifted(dbz, *-2 * step))
        expected += np.fmin([0 * near + 1, near, far], 8) * (np.isfinite(near + far) & counts)
    np.testing.assert_allclose(found, expected, atol=1e-5)


@pytest.mark.parametrize("caution", [0, 1.5])
def test_echo_is_false_where_the_odds_exceed_the_cost(caution):
    log_odds, peak = [noise(-8, 3, 0) for _ in range(5)], np.maximum(noise(-50, 60), DRY)
    kind, chance = np.empty(SHAPE, "i1"), np.empty(SHAPE, "f4")
    decision._decide(*log_odds, peak, np.float32(caution), kind, chance)
    odds = np.exp([*log_odds[:3], log_odds[3] + log_odds[4]])
    is_false = (odds.sum(0) > np.exp(caution + 2 * ramp(peak, 10, 45))) & (peak > DRY)
    np.testing.assert_array_equal(kind, np.where(is_false, 2 + odds.argmax(0), 1))
    np.testing.assert_allclose(chance, odds.sum(0) / (1 + odds.sum(0)), rtol=1e-5)


@pytest.mark.parametrize("gate", [250, 1000, 2000])
def test_a_line_along_the_whole_ray_is_found_in_gates_of_any_length(gate):
    dbz = np.full((360, 240_000 // gate), DRY)
    dbz[70] = 20 * np.log10((np.arange(dbz.shape[1]) + 0.5) * gate / 1000)
    scan = Scan.of(sweep(dbz, gate=gate))
    patches = Patches.of([scan])
    echo = patches.summary(scan, dbz)
    beside = sweep_signs.without_lines(echo.mean, SpokeShape())
    signs = sweep_signs.spoke(patches, echo, beside, scan.max_range, SpokeShape())
    assert (signs["line"][:, 70] == 1).all() and signs["line"].sum() == len(echo.mean)
