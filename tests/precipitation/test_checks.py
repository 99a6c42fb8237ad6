import numpy as np
import pytest
import xarray as xr
from synthetic import storm

import qpe_xr as qx


@pytest.fixture
def case():
    return storm(steps=12)[1:]


def flagged(checked, name):
    return (checked.flag & 1 << checked.flag.flag_meanings.split().index(name)) > 0


@pytest.mark.parametrize("with_radar", [True, False])
def test_faults_are_flagged_and_nothing_is_dropped(case, with_radar):
    radar, gauges = case
    amounts, central = (
        gauges.rainfall_amount,
        abs(gauges.lon - gauges.lon.mean()).argmin("id").item(),
    )
    amounts[central], amounts[1, 3], amounts[2, 4], amounts[3, 5], amounts[4] = (
        0,
        250,
        900,
        np.nan,
        7.7,
    )
    gauges = xr.concat([gauges, gauges.isel(id=[7]).assign_coords(id=["twin"])], "id")
    checked = qx.check_gauges(gauges, radar if with_radar else None)
    xr.testing.assert_equal(
        checked.rainfall_amount.reset_coords(drop=True),
        gauges.rainfall_amount.reset_coords(drop=True),
    )
    faults = {
        "stuck": central,
        "spike": (1, 3),
        "impossible": (2, 4),
        "missing": (3, 5),
        "duplicate": -1,
    }
    for name, where in [*faults.items(), ("stuck", 4)]:
        assert flagged(checked, name)[where].all(), name
        assert (checked.quality[where] < 0.7).all(), name
    assert (checked.quality[7] == 1).all()


def test_sound_gauges_keep_their_quality(case):
    radar, gauges = case
    assert qx.check_gauges(gauges, radar).quality.mean() > 0.995


def test_a_reading_that_the_radar_confirms_is_no_spike(case):
    radar, gauges = case
    gauges.rainfall_amount[0, 3] = 250
    assert qx.check_gauges(gauges, radar.where(radar.time != radar.time[3], 100)).quality[0, 3] == 1


def test_a_clogged_gauge_is_too_low(case):
    radar, gauges = case
    gauges["rainfall_amount"] += 15
    gauges.rainfall_amount[0, 2] = 0.3
    assert np.argwhere(flagged(qx.check_gauges(gauges, radar + 10), "too_low").values).tolist() == [
        [0, 2]
    ]


def test_gauges_that_were_resampled_to_one_time_are_loud(case):
    summed = qx.open_gauges(case[-1]).resample(time="100D").sum()
    with pytest.warns(qx.DataWarning, match="reduced to one time"):
        qx.check_gauges(summed)


def test_a_wrong_clock_is_found_in_one_gauge_and_told_of_all():
    radar, gauges = storm(steps=48)[1:]
    amounts = gauges.rainfall_amount
    late = gauges.assign(rainfall_amount=amounts.copy(data=np.roll(amounts.values, 2, axis=1)))
    one = gauges.copy(deep=True)
    one.rainfall_amount[5] = late.rainfall_amount[5]
    checked = qx.check_gauges(one, radar)
    assert np.flatnonzero(flagged(checked, "mistimed").any("time")).tolist() == [5]
    assert not checked.quality[5].any()
    with pytest.warns(qx.DataWarning, match="2h after the radar"):
        assert not flagged(qx.check_gauges(late, radar), "mistimed").any()
