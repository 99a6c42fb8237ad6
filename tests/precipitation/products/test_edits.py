"""What users do to rain with xarray gives the right amount, or an error."""

import warnings

import numpy as np
import pytest
import shapely
import xarray as xr
from hypothesis import given, settings
from hypothesis import strategies as st
from synthetic import field

import qpe_xr as qx

pytestmark = pytest.mark.filterwarnings("error::qpe_xr.DataWarning")
RATES = np.random.default_rng(0).gamma(1, 3, (8, 4, 4)).astype(np.float32)


@pytest.fixture(scope="module")
def rain():
    return qx.estimate(field(RATES, step="1h")).qprec.accumulate("1h")


def edit(name, change):
    return lambda rain: rain.assign({name: change(rain[name])})


def west(values):
    return values.x < values.x.mean()


CHANGES = [
    lambda values: values * 2,
    lambda values: values * 1.2,
    lambda values: values.clip(max=1),
    lambda values: values.where(west(values)),
    lambda values: values.where(west(values), 0),
    lambda values: values.where(values > 0.5),
]
OPERATIONS = [edit(name, change) for name in ("rain_rate", "rainfall_amount") for change in CHANGES]
OPERATIONS += [
    lambda rain: rain.isel(time=slice(None, None, 2)),
    lambda rain: rain.isel(time=slice(None, None, -1)),
    lambda rain: rain.where(west(rain)),
    lambda rain: rain.chunk(time=3),
    lambda rain: rain.drop_vars("time_bnds", errors="ignore"),
    lambda rain: rain.drop_encoding(),
    lambda rain: rain.coarsen(x=2, boundary="pad").mean(),
    lambda rain: rain.sortby("time").resample(time="2h", closed="right", label="right").sum(),
]


@settings(max_examples=150, deadline=None, derandomize=True)
@given(st.lists(st.sampled_from(OPERATIONS), max_size=3))
def test_any_edit_gives_the_amount_that_the_user_sees_or_an_error(rain, operations):
    for operation in operations:
        rain = operation(rain)
    try:
        total = rain.qprec.accumulate("1D", min_coverage=0).compute()
    except qx.InputError:
        return
    except qx.DataWarning:  # where an edit of the rate and one of the distribution look alike
        assert len(operations) == 3
        return
    seen = rain.rainfall_amount.where(rain.rain_rate.notnull()).sum("time")
    observed = (total.rainfall_amount * total.coverage).sum("time")
    np.testing.assert_allclose(observed, seen, rtol=1e-3, atol=1e-4)


@pytest.mark.parametrize("name", ["rain_rate", "rainfall_amount"])
def test_a_mask_is_respected_and_a_factor_is_refused(rain, name):
    masked = edit(name, CHANGES[3])(rain)
    members = masked.qprec.ensemble(2)
    assert (members.notnull() == west(rain)).all()
    box = {"all": shapely.box(0, 40, 20, 60)}
    expected = rain.where(west(rain)).qprec.catchment_means(box, min_coverage=0)
    found = masked.qprec.catchment_means(box, min_coverage=0)
    np.testing.assert_allclose(found.rainfall_amount, expected.rainfall_amount)
    with pytest.raises(qx.InputError, match=f"{name} no longer fits.*multiply rate_mean"):
        edit(name, CHANGES[0])(rain).qprec.catchment_means(box)


def test_the_advice_for_a_factor_works(rain):
    scaled = rain.assign(rate_mean=rain.rate_mean * 2, rate_std=rain.rate_std * 2)
    sums = scaled.drop_vars(["rain_rate", "rainfall_amount"]).qprec.accumulate("2h")
    np.testing.assert_allclose(sums.rain_rate, 2 * rain.qprec.accumulate("2h").rain_rate, 1e-4)


def test_amounts_with_steps_left_out_keep_their_length(rain):
    some = rain.rainfall_amount.isel(time=slice(None, None, 3))
    np.testing.assert_allclose(qx.estimate(some).rain_rate, some, rtol=1e-3)
    summed = rain.rainfall_amount.resample(time="2h", closed="right", label="right").sum()
    np.testing.assert_allclose(qx.estimate(summed).rain_rate, summed / 2, rtol=1e-3)


@pytest.fixture(scope="module")
def series(network):
    scans = [qx.open_volume(paths[0]) for paths in network.volumes]
    return qx.composite(scans, qx.grid_covering(scans, 20e3), step="5min")


@pytest.mark.parametrize("as_array", [False, True])
@pytest.mark.parametrize(
    "reduce",
    [
        lambda series: series.mean("time"),
        lambda series: series.resample(time="15min").mean(),
        lambda series: series.coarsen(time=3).mean(),
    ],
)
def test_a_mean_of_dbz_in_time_draws_a_warning(series, reduce, as_array):
    with pytest.warns(qx.DataWarning, match="mean of dBZ"):
        qx.estimate(reduce(series.DBZH if as_array else series))


def test_no_other_use_of_a_composite_draws_that_warning(series, tmp_path):
    one = series.isel(time=0)
    kept = [series.isel(time=[0, 3]), series.DBZH.isel(time=0, drop=True), series.DBZH + 1]
    kept += [
        series.where(series.quality > 0.5),
        xr.concat([one, series.isel(time=2)], "time", coords="different", compat="equals"),
    ]
    kept += [one.DBZH.reset_coords("scan_delay", drop=True), series.drop_encoding()]
    for write, name in ((qx.to_netcdf, "a.nc"), (qx.to_geotiff, "a.tif"), (qx.to_odim, "a.h5")):
        kept.append(qx.open_field(write(one, tmp_path / name)))
    for composite in kept:
        with warnings.catch_warnings(record=True) as seen:
            warnings.simplefilter("always")
            qx.estimate(composite)
        assert not [one for one in seen if "mean of dBZ" in str(one.message)]
