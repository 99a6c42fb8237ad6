import numpy as np
import pandas as pd
import pyproj
import pytest
import xarray as xr

import qpe_xr as qx

TIMES = pd.date_range("2024-06-13 22:00", periods=4, freq="h")
AMOUNTS = [[0, 1.5, np.nan, 0.2], [2.25, 0, 0, 10]]
LONG = pd.DataFrame(
    {
        "id": np.repeat(["007", "Köln"], 4),
        "lon": np.repeat([-2.5, 6.96], 4),
        "lat": np.repeat([48.25, 50.94], 4),
        "time": np.tile(TIMES, 2),
        "rainfall_amount": np.ravel(AMOUNTS),
    }
)
STATIONS = LONG.groupby("id", as_index=False)[["lon", "lat"]].first()
WIDE = LONG.pivot(index="time", columns="id", values="rainfall_amount")
X, Y = pyproj.Transformer.from_crs(4326, 3035, always_xy=True).transform(LONG.lon, LONG.lat)
HOUR = pd.Timedelta("1h")


def csv(table=LONG, **options):
    return table.to_csv(index=False, **options)


def dated(form, shift=0 * HOUR):
    return csv(LONG.assign(time=(LONG.time + shift).dt.strftime(form)))


SPELLINGS = {
    "plain": (csv(), {}),
    "semicolons and commas": (csv(sep=";", decimal=","), {}),
    "tabs in UTF-16": (csv(sep="\t").encode("utf-16"), {}),
    "code page": (csv().encode("cp1252"), {"encoding": "cp1252"}),
    "spaces": (csv(na_rep="NA").replace(",", "  "), {}),
    "titles and notes": (f"Rain, June 2024\n\n# by time\n{csv()}\nTotal,,,,13.95\n", {}),
    "missing code": (csv(na_rep="-999"), {}),
    "own missing code": (csv(na_rep="-1"), {"missing": [-1]}),
    "other names": (
        csv(header=["Station ID", "Longitude", "Latitude", "Timestamp (UTC)", "Precip [mm]"]),
        {},
    ),
    "own names": (
        csv(header=["K", "lon", "lat", "T", "RR_06"]),
        {"columns": {"id": "K", "time": "T", "rainfall_amount": "RR_06"}},
    ),
    "inches": (
        csv(LONG.assign(rain_in=LONG.rainfall_amount / 25.4).drop(columns="rainfall_amount")),
        {},
    ),
    "dots": (dated("%d.%m.%Y %H:%M"), {}),
    "american": (dated("%m/%d/%Y %I:%M %p"), {}),
    "compact": (dated("%Y%m%d%H"), {}),
    "month names": (dated("%d %b %Y %H:%M"), {}),
    "24:00": (csv().replace("2024-06-14 00:00", "2024-06-13 24:00"), {}),
    "offset": (dated("%Y-%m-%dT%H:%M+02:00", 2 * HOUR), {}),
    "local": (dated("%Y-%m-%d %H:%M", 2 * HOUR), {"timezone": "Europe/Berlin"}),
    "start": (dated("%Y-%m-%d %H:%M", -HOUR), {"label": "start"}),
    "date apart": (csv(LONG.assign(date=LONG.time.dt.date, time=LONG.time.dt.time)), {}),
    "shuffled twice": (csv(pd.concat([LONG, LONG]).sample(frac=1, random_state=0)), {}),
    "projected": (csv(LONG.drop(columns=["lon", "lat"]).assign(x=X, y=Y)), {"crs": "EPSG:3035"}),
    "stations apart": (csv(LONG.drop(columns=["lon", "lat"])), {"stations": STATIONS}),
    "wide": (WIDE.to_csv(), {"stations": STATIONS}),
    "wide, no corner": (WIDE.rename_axis(None).to_csv(), {"stations": STATIONS}),
    "wide with places": (
        pd.concat([STATIONS.set_index("id").T, WIDE]).to_csv(index_label="time"),
        {},
    ),
    "a column a time": (csv(STATIONS.join(WIDE.T, on="id")), {}),
}


@pytest.fixture
def read(tmp_path):
    def opened(content, **options):
        (tmp_path / "g.csv").write_bytes(
            content if isinstance(content, bytes) else content.encode()
        )
        return qx.open_gauges(tmp_path / "g.csv", **options)

    return opened


def assert_is_the_table(gauges):
    assert gauges.id.values.tolist() == ["007", "Köln"]
    np.testing.assert_array_equal(gauges.time, TIMES)
    np.testing.assert_allclose(gauges.rainfall_amount, AMOUNTS)
    np.testing.assert_allclose([gauges.lon, gauges.lat], [[-2.5, 6.96], [48.25, 50.94]])


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("name", SPELLINGS)
def test_every_spelling_gives_the_same_readings(read, name):
    assert_is_the_table(read(SPELLINGS[name][0], **SPELLINGS[name][1]))


def test_excel_and_netcdf(tmp_path):
    with pd.ExcelWriter(tmp_path / "g.xlsx") as book:
        pd.DataFrame({"About": ["rain"]}).to_excel(book, sheet_name="Notes")
        LONG.to_excel(book, sheet_name="Data", index=False, startrow=2)
    gauges = qx.open_gauges(tmp_path / "g.xlsx")
    assert_is_the_table(gauges)
    gauges.drop_attrs().drop_vars("interval_hours").transpose().to_netcdf(tmp_path / "theirs.nc")
    assert_is_the_table(qx.open_gauges(tmp_path / "theirs.nc"))
    checked = qx.check_gauges(gauges)
    xr.testing.assert_equal(qx.open_gauges(qx.to_netcdf(checked, tmp_path / "ours.nc")), checked)


def series(times, amounts):
    return csv(pd.DataFrame({"id": "a", "lon": 10, "lat": 50, "time": times, "rain": amounts}))


def test_a_counter_with_a_reset(read):
    text = series(
        pd.date_range("2024-06-01", periods=16, freq="h"),
        [5, 5, 6, 8, 8, 8.5, 9, 10, 13, 14, 15, 16, 17, 0.5, 0.5, 1],
    )
    with pytest.raises(qx.InputError, match="cumulative="):
        read(text)
    expected = [np.nan, 0, 1, 2, 0, 0.5, 0.5, 1, 3, 1, 1, 1, 1, 0.5, 0, 0.5]
    np.testing.assert_array_equal(read(text, cumulative=True).rainfall_amount[0], expected)


@pytest.mark.parametrize(
    ("day", "hours", "first"),
    [("10-27", [1, 2, 2, 3], "10-26 23:00"), ("03-31", [0, 1, 3, 4], "03-30 23:00")],
)
def test_clock_changes(read, day, hours, first):
    gauges = read(
        series([f"2024-{day} 0{hour}:00" for hour in hours], [4, 1, 3, 2]), timezone="Europe/Prague"
    )
    np.testing.assert_array_equal(gauges.time, pd.date_range(f"2024-{first}", periods=4, freq="h"))
    assert gauges.rainfall_amount[0].values.tolist() == [4, 1, 3, 2]


def test_short_readings_are_summed_and_a_gap_is_not_dry(read):
    times = pd.date_range("2024-06-01 00:15", periods=12, freq="15min")
    gauges = read(series(times.delete(5), [1, 0, 2, 0, 1, 1, 1, 0, 0, 0, 0]), interval="1h")
    np.testing.assert_array_equal(gauges.rainfall_amount[0], [3, np.nan, 0])
    assert gauges.time[0] == np.datetime64("2024-06-01T01:00")


@pytest.mark.parametrize(
    ("text", "remedy"),
    [
        (series(["01/02/2024 01:00", "01/02/2024 02:00"], 1), "dayfirst="),
        (series(["2024-06-01 01:00"], 1), "interval="),
        (series(TIMES[[0, 0, 1]], [1, 2, 0]), "duplicates="),
        (csv(na_rep="-1"), r"missing=\[-1\]"),
        (csv(na_rep="broken"), "line 4.*missing="),
        (csv(LONG.drop(columns=["lon", "lat"]).assign(x=X, y=Y)), "crs="),
        (csv(LONG.assign(lon=X, lat=Y)), "crs="),
        (WIDE.to_csv(), "stations="),
        (csv().replace("time", "time (local)"), "timezone="),
        (csv().replace("rainfall_amount", "RR_06"), "columns="),
        (csv().replace("1.5", "1,5"), "line 3 has more cells"),
        (csv().replace("rainfall_amount", "rain_rate"), "units="),
    ],
)
def test_an_ambiguous_file_names_what_settles_it(read, text, remedy):
    with pytest.raises(qx.InputError, match=f"g.csv.*{remedy}"):
        read(text)


def test_published_files(data):
    path = data / "gauge-files/radolan_rain_gauge_data.csv"
    gauges = qx.open_gauges(path, "1h")
    assert gauges.rainfall_amount.sum() == pytest.approx(
        pd.read_csv(path, encoding="latin-1").rainfall_amount.sum()
    )
    assert gauges.name.sel(id="A051") == "Weesby"
    for path in data.glob("gauge-files/*gauge*.nc"):
        theirs = xr.load_dataset(path).rainfall_amount
        np.testing.assert_array_equal(
            qx.open_gauges(path).rainfall_amount,
            theirs.assign_coords(id=theirs.id.astype(str)).sortby("id"),
        )


BERLIN = LONG.assign(time=LONG.time + 2 * HOUR)
VALUES = LONG.rename(columns={"rainfall_amount": "value"})
STATED = {
    "offset in a comment": "# All times are in UTC+2\n" + csv(BERLIN),
    "zone in a comment": "# Time zone: Europe/Berlin\n" + csv(BERLIN),
    "time of export": "# Export time: 2024-07-01 12:00 CEST\n" + csv(),
    "another local thing": "# Time series of a local network\n" + csv(),
    "UTC in a comment": "# Times are UTC, not local time\n" + csv(),
    "column of zones": csv(BERLIN.assign(timezone="Europe/Berlin")),
    "column of offsets": csv(BERLIN.assign(utc_offset="+02:00")),
    "zone of the station only": csv(LONG.rename(columns={"time": "time_utc"}).assign(tz="CET")),
    "column of units": csv(VALUES.assign(value=VALUES.value / 10, unit="cm")),
    "column of instruments": csv(LONG.assign(unit="B7")),
    "column of quantities": csv(
        pd.concat(
            [
                VALUES.assign(element="PRCP", unit="mm"),
                VALUES.assign(value=15, element="TAVG", unit="C"),
            ]
        )
    ),
}


@pytest.mark.parametrize("name", STATED)
def test_what_a_table_states_beside_its_readings_is_obeyed(tmp_path, name):
    (tmp_path / "g.csv").write_text(STATED[name], "utf-8")
    gauges = qx.open_gauges(tmp_path / "g.csv")
    np.testing.assert_array_equal(gauges.time, TIMES)
    np.testing.assert_allclose(gauges.rainfall_amount, AMOUNTS)


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("# Times are local time\n" + csv(), "timezone="),
        (csv(LONG.assign(tz="EST")), "timezone="),
        (csv(LONG.rename(columns={"time": "time (LST)"})), "timezone="),
        (csv(LONG.assign(unit=["mm", "in"] * 4)), "mm and in"),
        (csv(VALUES.assign(unit="degC")), "degC"),
        (csv(VALUES.assign(parameter=["TX", "FF"] * 4)), "several quantities"),
    ],
)
def test_a_statement_that_leaves_doubt_is_refused(tmp_path, text, cause):
    (tmp_path / "g.csv").write_text(text, "utf-8")
    with pytest.raises(qx.InputError, match=cause):
        qx.open_gauges(tmp_path / "g.csv")


def test_degrees_west_and_south():
    table = LONG.assign(lon=LONG.lon.abs()).rename(
        columns={"lon": "lon (°W)", "lat": "lat [deg S]"}
    )
    gauges = qx.open_gauges(table)
    np.testing.assert_allclose([gauges.lon, gauges.lat], [[-2.5, -6.96], [-48.25, -50.94]])


@pytest.mark.parametrize(
    ("table", "remark"),
    [
        (LONG.rename(columns={"rainfall_amount": "rain_24h"}), "names 24h"),
        (LONG.assign(lon=0, lat=0), "0° N"),
        (VALUES.assign(parameter="temperature"), "taken to be rain"),
    ],
)
def test_a_doubtful_table_is_loud(table, remark):
    with pytest.warns(qx.DataWarning, match=remark):
        qx.open_gauges(table)
