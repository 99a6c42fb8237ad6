"""``qx.rain``: one chain for every way in, against the simulated truth and on real volumes."""

import json
import tracemalloc
import warnings
from pathlib import Path

import numpy as np
import pytest
import xarray as xr
from click.testing import CliRunner
from synthetic import local_crs, never_computing, sweep, volume, write_odim

import qpe_xr as qx
from qpe_xr.cli import main


@pytest.fixture(scope="module")
def night(tmp_path_factory):
    folder = tmp_path_factory.mktemp("night")
    return qx.samples.simulate(folder, 6, gauge_interval="15min", birds=True, attenuation=True)


def around(scans, half=150e3):
    crs = local_crs(float(scans["longitude"]), float(scans["latitude"]))
    return qx.make_grid(crs, (-half, -half, half, half), 2000)


def plain_rain(scans, grid):
    dbz = qx.composite(scans, grid, "ppi", indices=[]).DBZH
    return (10 ** (dbz.clip(max=55) / 10) / 200) ** 0.625 * (dbz > -32)


def without_polarimetry(scans):
    return scans.map_over_datasets(lambda one: one.drop_vars(["RHOHV", "PHIDP"], errors="ignore"))


@pytest.mark.parametrize("change", [lambda scans: scans, without_polarimetry])
def test_simulated_birds_and_clutter_go_and_the_rain_stays(night, change):
    truth = qx.open_field(night.truth).rain_rate.isel(time=slice(2)).mean("time", keep_attrs=True)
    volumes = qx.apply_offsets(qx.open_volumes(night.volumes[0], engine="direct"), night.offsets)
    chain = qx.Chain.default().without("gases")  # the simulated air takes nothing
    rain = qx.rain(map(change, volumes), truth, night.terrain, chain=chain).rain_rate[0]
    plain, is_dry = plain_rain(volumes, truth), truth.rolling(y=9, x=9, center=True).max() == 0
    assert plain.where(is_dry).mean() > 0.1
    assert rain.where(is_dry).mean() < 0.1 * plain.where(is_dry).mean()
    assert rain.where(is_dry).max() < 0.5
    assert (rain.sum() / truth.where(rain.notnull()).sum()).item() == pytest.approx(1, abs=0.25)
    assert (rain.where(truth > 10).mean() / truth.where(truth > 10).mean()).item() == pytest.approx(
        1, abs=0.25
    )


@pytest.mark.parametrize("gauged", [False, True])
def test_the_call_the_command_and_the_config_of_init_agree(night, tmp_path, monkeypatch, gauged):
    monkeypatch.chdir(tmp_path)
    Path("radar").symlink_to(night.directory / "radar")
    gauges = night.gauges if gauged else None
    options = {"gauges": gauges, "interval": "15min", "resolution": 4000, "dem": night.terrain}
    ours = qx.rain("radar/*.h5", **options).rainfall_amount
    from_volumes = qx.rain(qx.open_volumes("radar/*.h5"), **options).rainfall_amount
    words = ["rain", "radar", "--sum", "15min", "--resolution", 4000, "--dem", night.terrain]
    words += ["-o", "rain.nc", *["--gauges", gauges] * gauged]
    assert CliRunner().invoke(main, list(map(str, words)), catch_exceptions=False).exit_code == 0
    text = qx.batch.write_template("run.toml").read_text()
    for old, new in {
        "resolution = 1000": "resolution = 4000",
        '"1h"': '"15min"' + f'\ngauges = "{gauges}"' * gauged,
        "# [terrain]": f'[terrain]\ndem = "{night.terrain}"',
    }.items():
        text = text.replace(old, new)
    Path("run.toml").write_text(text)
    qx.batch.run("run.toml", 0)
    stored = qx.batch.open_output("run.toml", "precipitation").rainfall_amount
    assert ours.max() > 3
    for other in (from_volumes, xr.load_dataset("rain.nc").rainfall_amount, stored):
        np.testing.assert_allclose(other, ours, atol=0.05)


def test_one_volume_is_enough_lazy_stays_lazy_and_it_says_what_it_did(volumes):
    eager = qx.rain(volumes[0], resolution=6000)
    assert eager.rainfall_amount.dims == ("time", "y", "x") and not eager.chunks
    np.testing.assert_allclose(eager.rainfall_amount, eager.rain_rate / 12, rtol=1e-4)
    assert "C band" in json.loads(eager.attrs["preparation"])["simwest"]["attenuation"]
    with never_computing():
        lazy = qx.rain([volumes[0].chunk()], resolution=6000)
    np.testing.assert_allclose(lazy.rain_rate, eager.rain_rate, rtol=2e-3, atol=1e-4)
    np.testing.assert_allclose(
        qx.rain(volumes[0].qi.prepare(), resolution=6000).rain_rate, eager.rain_rate
    )


@pytest.mark.parametrize("opened", [False, True])
def test_a_missing_band_is_said_once_and_a_bad_file_is_named(tmp_path, opened):
    paths = [
        write_odim(tmp_path / f"{minute}.h5", changes={"what/time": f"12{minute:02d}00"})
        for minute in (0, 5, 10)
    ]
    (tmp_path / "cut.h5").write_bytes(b"cut short")
    with warnings.catch_warnings(record=True) as said:
        warnings.simplefilter("always")
        rain = qx.rain(qx.open_volumes(paths) if opened else tmp_path)
    texts = [str(one.message) for one in said]
    assert sum("band=" in text for text in texts) == 1 and rain.sizes["time"] == 3
    assert sum("cut.h5" in text for text in texts) == (not opened)


@pytest.mark.parametrize(
    ("given", "arguments", "cause"),
    [
        ([], {}, "empty"),
        ([sweep(), "a.h5"], {}, "expected a radar"),
        (sweep(), {"band": "L"}, "band"),
        ("none.h5", {}, "no file"),
        (sweep(), {"interval": 5}, "unit"),
    ],
)
def test_bad_input_names_its_cause(given, arguments, cause):
    with pytest.raises(qx.InputError, match=cause):
        qx.rain(given, **arguments)


def test_a_generator_is_never_held_whole():
    grid = qx.make_grid(local_crs(), (-1e5, -1e5, 1e5, 1e5), 1000)

    def peak(count):
        scans = (
            (scan := sweep(30)).assign_coords(time=scan.time + np.timedelta64(n, "m") * 5)
            for n in range(count)
        )
        tracemalloc.start()
        qx.rain(scans, grid, band="S", interval="6h")
        highest = tracemalloc.get_traced_memory()[1]
        tracemalloc.stop()
        return highest

    peak(1)
    assert peak(72) < 1.3 * peak(36)


def test_a_steep_sweep_alone_is_no_rain_at_the_ground():
    with pytest.warns(qx.DataWarning, match="lowest sweep is at 9.5"):
        assert qx.rain(sweep(35, 9.5), band="S", resolution=5000).rain_rate.isnull().all()


def test_no_echo_is_dry_near_the_radar_unsure_further_out_and_then_unknown():
    rain = qx.rain(sweep(elevation=1, gates=300), band="S", resolution=5000).isel(time=0)
    km = np.hypot(rain.y, rain.x) / 1000
    assert rain.p_rain.where(km < 60).max() < 0.002
    assert rain.p_rain.where(rain.quality < 0.1).min() > 0.05
    assert rain.rain_rate.where(km > 240).isnull().all() and rain.rain_rate.max() < 0.015


def test_a_heavy_rate_of_no_quality_is_no_downpour_in_a_rate_or_a_sum():
    scan = sweep(55)
    scans = [scan.assign_coords(time=scan.time + np.timedelta64(5 * n, "m")) for n in range(1, 7)]
    rated = [one.qi.constant(0.01 if n == 2 else 1) for n, one in enumerate(scans)]
    rated = [one if n == 2 else one.assign(DBZH=one.DBZH * 0 - 32) for n, one in enumerate(rated)]
    radar = qx.composite(rated, qx.grid_covering(scan, 20e3), "ppi", step="5min")
    limit = 1 + 99 * (0.01 / 0.1) ** 2
    assert qx.estimate(radar).rain_rate.max() < 1.1 * limit
    assert qx.estimate(radar, interval="30min").rainfall_amount.max() < 1.1 * limit / 12


def test_radars_are_weighted_by_precision_and_explain_shows_the_causes():
    near, far = sweep(30, name="near"), sweep(36, name="far", site=(11, 50, 100), gates=200)
    prepared = [one.qi.prepare(band="S") for one in (near, far)]
    table = qx.explain(prepared, 10.2, 50.0, "surface", variable="RATE")
    causes = table.filter(like="error_")
    assert {"error_height", "error_profile", "error_beam_width", "error_false_echo"} <= set(causes)
    precision = 1 / (-36 * np.log(table.radar_quality))
    np.testing.assert_allclose(table.weight, precision / precision.sum(), rtol=1e-3)
    assert table.attrs["RATE"] == pytest.approx(table.weight @ table.RATE, rel=1e-3)
    assert table.attrs["expected_error"] == pytest.approx(precision.sum() ** -0.5, rel=1e-3)
    grid = qx.grid_covering(prepared, 4000)
    merged = qx.composite(prepared, grid, "surface", variable="RATE")
    stack = qx.to_grid(prepared, grid, "surface", variable="RATE")
    np.testing.assert_allclose(qx.merge_radars(stack).RATE, merged.RATE, rtol=2e-3)
    # The rim of the near radar draws no seam: the two differ by 3.7 mm/h.
    assert abs(merged.RATE.sel(y=0, method="nearest").sel(x=slice(0, None)).diff("x")).max() < 0.5


@pytest.mark.parametrize(("relation", "power"), [((200, 1.6), 1.6), ("snow", 2), ((300, 1.2), 1.2)])
def test_a_correction_of_the_rate_follows_its_relation(relation, power):
    rated = qx.rain_rate(volume(sweep(20, 4.5)), relation=relation)
    heights = np.arange(0, 9000.0, 100)
    step = xr.Dataset(
        {"relative_reflectivity": ("height", -6.0 * (heights > 1000))}, {"height": heights}
    )
    table = qx.explain(rated, 10, 50.4, "surface", variable="RATE", profile=step)
    assert table.attrs["RATE"] / table.RATE.item() == pytest.approx(10 ** (0.6 / power), rel=0.01)


@pytest.mark.parametrize(
    ("pattern", "least", "most"),
    [
        ("night-2015/dry/*", 0, 0.03),
        ("night-2015/wet/*", 0.87, 1.4),
        ("saxony-2019/*", 0.85, 1.2),
        ("sweden-2009/*sekir*", 0.75, 1.3),
    ],
)
def test_real_false_rain_goes_and_weak_real_rain_stays(data, pattern, least, most):
    for path in sorted(data.glob(pattern)):
        scans = qx.open_volume(path, engine="direct")
        plain, ours = plain_rain(scans, around(scans)), qx.rain(scans, around(scans)).rain_rate[0]
        seen = plain.notnull() & (np.hypot(plain.y, plain.x) < 150e3)
        share = ours.where(seen & (ours > 0.1)).sum() / plain.where(seen & (plain > 0.1)).sum()
        assert least <= share <= most, path.name
        assert ours.isnull().where(seen).mean() < 0.05, path.name


def test_scans_whose_elevation_wanders_stay_apart(tmp_path):
    paths = [
        write_odim(tmp_path / f"{n}.h5", changes={"what/time": time}, elevations=[elevation])
        for n, (time, elevation) in enumerate([("120000", 0.3), ("120020", 0.4), ("120500", 0.5)])
    ]
    assert [len(one.children) for one in qx.open_volumes(paths)] == [2, 1]
