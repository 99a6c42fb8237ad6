"""Gauges as services and loggers write them, and readings that come at no one interval."""

import zipfile

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from published_gauges import FILES, HOBO, MM
from synthetic import field, gauges_in

import qpe_xr as qx

STATIONS = pd.DataFrame({"id": ["44"], "lon": [10.0], "lat": [50.0]})
HEADER = "id,lon,lat,time,rain\n"


@pytest.fixture
def read(tmp_path):
    def opened(text, *arguments, name="g.txt", **options):
        (tmp_path / name).write_text(text, "utf-8")
        return qx.open_gauges(tmp_path / name, *arguments, **options)

    return opened


def amounts(gauges):
    return gauges.rainfall_amount.values.round(4).ravel()


@pytest.mark.parametrize("name", FILES)
def test_each_layout_opens_with_no_argument(read, name):
    text, first, hours = FILES[name]
    gauges = read(text, stations=None if "50.0" in text else STATIONS)
    np.testing.assert_allclose(amounts(gauges), [0, 1.27, 2.54])
    assert gauges.time[0] == np.datetime64(f"2024-{first}")
    np.testing.assert_allclose(gauges.interval_hours, hours)
    assert (gauges.lon.item(), gauges.lat.item()) == (10, 50)


def test_dwd_s_zip_and_station_list(tmp_path):
    with zipfile.ZipFile(tmp_path / "a.zip", "w") as bundle:
        bundle.writestr("produkt_rr_stunde_00044.txt", FILES["dwd hourly"][0])
        bundle.writestr("Metadaten_Geraete_00044.html", "<html>")
        bundle.writestr(
            "Metadaten_Geographie_00044.txt",
            "Stations_id;Geogr.Breite;Geogr.Laenge\n44;51.0;9.0\n44;52.0;8.0\n",
        )
    assert qx.open_gauges(tmp_path / "a.zip").lat.item() == 52
    listed = "Stations_id von_datum bis_datum Stationshoehe geoBreite geoLaenge Stationsname Bundesland\n--- ---\n"
    listed += (
        "00044 20070401 20241231     44     52.9336    8.2370 Bad Groß (Kr. A)      Bayern   Frei\n"
    )
    (tmp_path / "s.txt").write_text(listed, "latin-1")
    gauges = qx.open_gauges(tmp_path / "a.zip", stations=tmp_path / "s.txt")
    assert (gauges.lon.item(), gauges.name.item()) == (8.237, "Bad Groß (Kr. A)")


@pytest.mark.parametrize(
    "text",
    [
        "USC00000044202402TMAX"
        + "  100  7" * 31
        + "\nUSC00000044202402PRCP    0T 7  999  7   50 X7"
        + "-9999   " * 28,
        "USC00000044,20240201,PRCP,0,T,,7,\nUSC00000044,20240201,TMAX,9,,,7,\nUSC00000044,20240202,PRCP,999,,,7,0700\nUSC00000044,20240203,PRCP,50,,X,7,\n",
        'STATION,DATE,PRCP,PRCP_ATTRIBUTES\nUSC00000044,2024-02-01,"  0","T,,7"\nUSC00000044,2024-02-02,"999",",,7"\nUSC00000044,2024-02-03," 50",",X,7"\n',
    ],
)
def test_ghcn_is_in_tenths_and_drops_failed_readings(read, tmp_path, text):
    (tmp_path / "s.txt").write_text("USC00000044  40.1000  -89.2000  200.0 IL TEST 2NE\n")
    with pytest.warns(qx.DataWarning, match="observer"):
        gauges = read(text, stations=tmp_path / "s.txt")
    np.testing.assert_array_equal(amounts(gauges)[:3], [0, 99.9, np.nan])
    assert gauges.lon.item() == -89.2


def test_tip_logs_are_summed(read):
    clocks = ["10:03:17", "10:09:41", "10:55:02", "13:12:30", "13:13:11"]
    plain = read(HEADER + "".join(f"A,10,50,2024-06-21 {t},0.2\n" for t in clocks), "1h")
    counted = "".join(f"{n},06/21/24 {t},,{n}\n" for n, t in enumerate(["10:00:01", *clocks]))
    hobo = read(HOBO.format("Event, units") + counted, "1h", units="0.2 mm", stations=STATIONS)
    for gauges in (plain, hobo):
        np.testing.assert_allclose(amounts(gauges), [0.6, 0, 0, 0.4])
    assert hobo.time[0] == np.datetime64("2024-06-21T16:00")
    with pytest.raises(qx.InputError, match="units="):
        read(HOBO.format("Event, units") + counted, stations=STATIONS)


def test_start_and_end_columns_give_each_row_its_own_interval(read):
    spans = [(6, 11, 0), (11, 12, 2), (12, 18, 9)]
    text = "id,lon,lat,start,end,rain\n" + "".join(
        f"A,10,50,2024-06-21 {a}:00,2024-06-21 {b}:00,{v}\n" for a, b, v in spans
    )
    np.testing.assert_array_equal(amounts(read(text, "6h")), [2, 9])
    with pytest.warns(qx.DataWarning, match="do not fit"):
        np.testing.assert_array_equal(amounts(read(text, "1h")), [0, 0, 0, 0, 0, 2])


def test_a_gauge_that_changes_its_interval(read):
    times = [
        *pd.date_range("2024-06-21 01:00", periods=6, freq="1h"),
        *pd.date_range("2024-06-21 06:10", periods=12, freq="10min"),
    ]
    with pytest.warns(qx.DataWarning, match="summed to 1h"):
        gauges = read(
            HEADER + "".join(f"A,10,50,{t},{6 if n < 6 else 1}\n" for n, t in enumerate(times))
        )
    np.testing.assert_array_equal(amounts(gauges), [6] * 8)


def test_one_file_for_each_station(tmp_path):
    for name, amount in (("rain_007", 1), ("Hill", 2)):
        (tmp_path / f"{name}.csv").write_text(
            f"time,rain\n2024-06-01 01:00,{amount}\n2024-06-01 02:00,0\n"
        )
    stations = pd.DataFrame({"id": ["7", "Hill"], "lon": [1.0, 2.0], "lat": [3.0, 4.0]})
    gauges = qx.open_gauges(tmp_path / "*.csv", stations=stations)
    assert gauges.rainfall_amount.sum("time").to_series().to_dict() == {"7": 1, "Hill": 2}


@pytest.mark.parametrize(
    ("comment", "factor"),
    [
        ("# rain: hourly sum (in 0.1 mm)", 0.1),
        ("Units: inches", 25.4),
        ("# Rain in mm, resolution 0.1 mm", 1),
        ("Rain in Berlin, 40 m", 1),
    ],
)
def test_a_unit_in_a_comment_is_obeyed(read, comment, factor):
    gauges = read(f"{comment}\n{HEADER}A,10,50,2024-06-01 01:00,2\nA,10,50,2024-06-01 02:00,<0.1\n")
    np.testing.assert_allclose(amounts(gauges), [2 * factor, 0])


def test_tables_in_memory_get_the_checks_of_files():
    times = pd.date_range("2024-06-01 02:00", periods=3, freq="1h", tz="Europe/Berlin")
    table = pd.DataFrame(
        {"id": "A", "lon": 10.0, "lat": 50.0, "time": times, "rain": [0, -999, 0.4]}
    )
    for given in (table, table.set_index("time"), table.set_index(["id", "time"])):
        gauges = qx.open_gauges(given)
        np.testing.assert_array_equal(amounts(gauges), [0, np.nan, 0.4])
        assert gauges.time[0] == np.datetime64("2024-06-01T00:00")
    inches = xr.Dataset({"rain": gauges.rainfall_amount.drop_attrs().assign_attrs(units="in")})
    np.testing.assert_allclose(amounts(qx.open_gauges(inches)), [0, np.nan, 10.16])
    for wrong in (table.assign(rain=-2), gauges.assign(rainfall_amount=gauges.rainfall_amount - 2)):
        with pytest.raises(qx.InputError, match="negative"):
            qx.open_gauges(wrong)


@pytest.mark.parametrize("call", [qx.estimate, qx.calibrate])
def test_ten_times_the_radar_draws_a_warning(call):
    radar = field(np.random.default_rng(0).gamma(2, 1, (3, 8, 8)))
    with pytest.warns(qx.DataWarning, match="units="):
        call(radar, gauges_in(10 * radar, [0, 2, 4, 6], [1, 3, 5, 7]))


def test_a_dwd_file_that_a_spreadsheet_saved_again(tmp_path):
    text = "stations id,mess datum,qn,r1\n44,2024060101.0,3,0.5\n44,2024060102.0,3,1.5\n"
    (tmp_path / "g.csv").write_text(text)
    gauges = qx.open_gauges(
        tmp_path / "g.csv", stations=pd.DataFrame({"id": ["44"], "lon": 10.0, "lat": 50.0})
    )
    assert (
        str(gauges.time.values[0]).startswith("2024-06-01T01:00")
        and gauges.rainfall_amount.sum() == 2
    )


def test_a_header_in_another_case_is_read_rightly_or_loudly(read):
    shouted = FILES["smhi hourly"][0].replace("Stationsnamn", "STATIONSNAMN")
    assert read(shouted).id.item() == "44"
    lowered = FILES["ghcn export"][0].lower()
    with pytest.warns(qx.DataWarning, match="GHCN.*units="):
        read(lowered, stations=STATIONS)
    np.testing.assert_allclose(amounts(read(lowered, stations=STATIONS, units="in")), MM)
