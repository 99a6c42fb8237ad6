import netCDF4
import numpy as np
import pandas as pd
import pytest
from synthetic import UTM, gauges_in, local_crs

import qpe_xr as qx

GRID = qx.make_grid(local_crs(), (-20e3, -20e3, 20e3, 20e3), 10e3)


def test_strokes_are_counted_and_no_flash_is_zero(tmp_path):
    (tmp_path / "a.csv").write_text(
        "Time;Latitude;Longitude\n2024-06-01T14:01+02:00;50.01;10.01\n"
        "2024-06-01T12:04Z;50.02;10.02\n2024-06-01T12:11Z;49.99;9.99\n2024-06-01T12:11Z;0;0\n"
    )
    flashes = qx.open_lightning(tmp_path / "a.csv", GRID, "5min")
    assert flashes.time.dt.minute.values.tolist() == [5, 10, 15]
    assert flashes.flash_count.sum(["y", "x"]).values.tolist() == [2, 0, 1]
    cell = flashes.sel(x=5e3, y=5e3).isel(time=0)
    assert cell.flash_density == pytest.approx(2 / 100 * 12, rel=5e-3)


def test_a_table_without_strokes_needs_its_period():
    empty = pd.DataFrame({"time": [], "lon": [], "lat": []})
    with pytest.raises(qx.InputError, match="period="):
        qx.open_lightning(empty, GRID)
    flashes = qx.open_lightning(empty, GRID, period=("2024-06-01", "2024-06-01 00:10"))
    assert flashes.sizes["time"] == 2 and (flashes.flash_count == 0).all()


def test_simulated_lightning_gives_rain_through_gauges():
    dice, grid = np.random.default_rng(0), qx.make_grid(UTM, (4.7e5, 5.44e6, 6.7e5, 5.64e6), 10e3)
    lon, lat = dice.normal(10, 0.3, 4000), dice.normal(50, 0.2, 4000)
    times = pd.Timestamp("2024-06-01") + pd.to_timedelta(dice.uniform(0, 4, 4000), "h")
    flashes = qx.open_lightning(pd.DataFrame({"time": times, "lon": lon, "lat": lat}), grid, "1h")
    truth = (flashes.flash_density * 30).assign_attrs(units="mm h-1")
    rain = qx.estimate(flashes, gauges_in(truth, *dice.integers(3, 17, (2, 40))))
    assert np.corrcoef(rain.rain_rate.values.ravel(), truth.values.ravel())[0, 1] > 0.9


def test_the_mapper_files_keep_every_flash_and_their_gaps(data):
    paths = sorted(data.glob("lightning/*_s2018*"))
    grid = qx.make_grid("EPSG:4326", (-180, -70, 60, 70), 1)
    counts = []
    for path in paths:
        with netCDF4.Dataset(path) as file:
            counts.append(file["flash_lat"].size)
    flashes = qx.open_lightning([paths[0], paths[2], paths[0]], grid, "20s").flash_count
    np.testing.assert_equal(
        flashes.sum(["y", "x"], min_count=1).values, [counts[0], np.nan, counts[2]]
    )
    assert flashes.sel(x=30.5).isnull().all()
    (new_year,), (empty,) = (data.glob(f"lightning/*_s{day}*") for day in (2020366, 2020016))
    assert qx.open_lightning(new_year, grid, "1min").time.values == [np.datetime64("2021-01-01")]
    assert qx.open_lightning(empty, grid, "20s").flash_density.max() == 0


def test_strokes_are_spelt_as_gauges_are(tmp_path):
    rows = [
        "Strokes",
        "Date;Time;Longitude;Latitude",
        "01.06.2024;14:01;10,0;50,0",
        "01.06.2024;14:02;x;x",
    ]
    (tmp_path / "s.csv").write_text("\n".join(rows))
    with pytest.raises(qx.InputError, match=r"missing=\['x'\]"):
        qx.open_lightning(tmp_path / "s.csv", GRID)
    with pytest.warns(qx.DataWarning, match="1 strokes have no"):
        flashes = qx.open_lightning(tmp_path / "s.csv", GRID, timezone="+02:00", missing=["x"])
    assert flashes.time.item() == pd.Timestamp("2024-06-01 12:05").value
    assert flashes.flash_count.sum() == 1
