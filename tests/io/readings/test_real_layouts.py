"""Faults of the files that services publish, each in a small file of our own."""

import json
import re
import warnings

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import qpe_xr as qx
from qpe_xr._io.readings.irregular import rises

HERE = pd.DataFrame({"id": ["3"], "lon": [10.0], "lat": [50.0]})


@pytest.fixture
def read(tmp_path):
    def opened(*texts, **options):
        paths = [tmp_path / f"{number}.txt" for number in range(len(texts))]
        for path, text in zip(paths, texts, strict=True):
            path.write_text(text, "utf-8")
        return qx.open_gauges(paths, **options)

    return opened


def table(times, amounts=None, place="10,50", gauge="A"):
    rows = zip(times, amounts or [1] * len(times), strict=True)
    return "id,lon,lat,time,rain\n" + "".join(f"{gauge},{place},{t},{a}\n" for t, a in rows)


def ends(gauges):
    return np.datetime_as_string(gauges.time.values, "m").tolist()


@pytest.mark.parametrize("form", ["%y-%m-%d", "%d/%m/%y", "%m/%d/%y", "%y.%m.%d", "%d.%m.%y"])
@pytest.mark.parametrize("order", [1, -1])
def test_the_rows_settle_dates_of_two_digits(read, form, order):
    times = pd.date_range("2011-08-04 09:00", periods=9, freq="12h")
    gauges = read(table(times.strftime(f"{form} %H:%M")[::order]))
    np.testing.assert_array_equal(gauges.time, times)


def test_each_advice_on_one_such_date_gives_what_it_says(read):
    text = table(["11-08-04 09:00", "11-08-04 10:00"])
    with pytest.raises(qx.InputError) as refusal:
        read(text)
    advice = re.findall(r"((?:\w+=\w+,? ?)+) for (\d{4}-\d\d-\d\d)", str(refusal.value))
    assert [day for _, day in advice] == ["2004-08-11", "2004-11-08", "2011-08-04"]
    for words, day in advice:
        options = {key: value == "True" for key, value in re.findall(r"(\w+)=(\w+)", words)}
        assert ends(read(text, **options))[0] == f"{day}T09:00"


@pytest.mark.parametrize("form", ["%Y%m%d", "%Y-%m-%d 00:00:00"])
def test_days_without_an_hour_say_which_was_assumed(read, form):
    text = table(pd.date_range("2024-01-01", periods=3).strftime(form))
    for options in ({}, {"label": "start"}, {"timezone": "+10:00"}):
        with pytest.warns(qx.DataWarning, match="at 00:00.*read_at="):
            read(text, **options)
    with warnings.catch_warnings():
        warnings.simplefilter("error")
        gauges = read(text, read_at="7:30", label="start", timezone="+01:00")
    assert ends(gauges)[0] == "2024-01-02T06:30"


@pytest.mark.parametrize(
    ("label", "sums"), [("end", [0, 0, 0, 6, 4, 0]), ("start", [0, 0, 3, 7, 0, 0])]
)
def test_rows_between_the_regular_ones_lose_no_rain(read, label, sums):
    minutes, amounts = [0, 15, 30, 35, 40, 45, 50, 60, 75], [0, 0, 0, 1, 2, 3, 4, 0, 0]
    times = pd.Timestamp("2024-06-01") + pd.to_timedelta(minutes, "min")
    with pytest.warns(qx.DataWarning, match="3 rows lie between"):
        assert read(table(times, amounts), label=label).rainfall_amount[0].values.tolist() == sums


def test_a_station_is_where_it_stood(read, tmp_path):
    text = "id,time,rain\n" + "".join(
        f"3,{year}-06-01T0{h}:00,1\n" for year in (1990, 2020) for h in (1, 2)
    )
    history = "id;lat;lon;von_datum\n3;50.5;10;20100101\n3;50.0;10;19500101\n3;51;10;20230101\n"
    (tmp_path / "history.csv").write_text(history)
    with pytest.warns(qx.DataWarning, match="has moved"):
        gauges = read(text, stations=tmp_path / "history.csv")
    assert gauges.lat.to_series().to_dict() == {"3": 50.5, "3 until 1990-06-01": 50}
    assert gauges.rainfall_amount.sum("time").values.tolist() == [2, 2]
    (tmp_path / "history.csv").write_text(history.replace("50.5", "50.003"))
    assert read(text, stations=tmp_path / "history.csv").lat.values.tolist() == [50.003]


def test_a_position_above_the_table_and_a_station_without_one(read):
    rows = "time,rain\n2024-06-01T01:00,1\n2024-06-01T02:00,2\n"
    gauges = read(f"# Latitude: 15.78 S\n# Longitude: 47.92 W\n{rows}")
    assert (gauges.lon.item(), gauges.lat.item()) == (-47.92, -15.78)
    times = ["2024-06-01T01:00", "2024-06-01T02:00"]
    texts = [table(times, gauge=name, place="," if name == "C" else "10,50") for name in "ABC"]
    with pytest.warns(qx.DataWarning, match="gauge C, so 1 of 3 are left out"):
        assert read(*texts).id.values.tolist() == ["A", "B"]


def test_dwd_s_rules_follow_their_history_and_checked_readings_win(read):
    head = "STATIONS_ID;MESS_DATUM;QN;RWS_10;eor\n"
    old = head + "3;199912312350;3;1.0;eor\n3;200001010000;3;2.0;eor\n"
    recent = head + "3;200001010000;1;9.0;eor\n3;200001010010;1;3.0;eor\n"
    rain = read(recent, old, stations=HERE).rainfall_amount.dropna("time")
    assert ends(rain) == ["1999-12-31T22:50", "2000-01-01T00:00", "2000-01-01T00:10"]
    assert rain.values.tolist() == [[1, 2, 3]]
    days = "STATIONS_ID;MESS_DATUM;RSK\n3;20010331;1.0\n3;20010401;2.0\n"
    assert ends(read(days, stations=HERE)) == ["2001-04-01T06:30", "2001-04-02T05:50"]


def test_rain_of_several_days_is_no_reading_of_one(read):
    text = (
        "Bureau of Meteorology station number,Year,Month,Day,Rainfall amount (millimetres),"
        "Period over which rainfall was measured (days)\n3,2020,7,1,2.0,1\n3,2020,7,3,9.0,2\n"
    )
    with pytest.warns(qx.DataWarning, match="9 mm in all"):
        rain = read(text, stations=HERE, timezone="Australia/Perth").rainfall_amount.dropna("time")
    assert (ends(rain), rain.item()) == (["2020-07-01T01:00"], 2)


@pytest.mark.parametrize(
    ("counts", "rain"),
    [([5, 6, 5.8, 6, 7], 2), ([100, 0, 0, 100.2, 101], 1), ([0.2, 0, 0.2, 0], 0.2), ([9, 1, 2], 2)],
)
def test_a_counter_that_dips_adds_no_rain(counts, rain):
    times = pd.date_range("2024-06-01", periods=len(counts), freq="1h")
    assert rises(pd.Series(counts, times)).sum() == pytest.approx(rain)


@settings(max_examples=30, derandomize=True, deadline=None)
@given(st.lists(st.tuples(st.integers(0, 9), st.integers(0, 3)), min_size=1, max_size=20))
def test_noise_under_a_counter_never_changes_its_total(steps):
    risen, dips = np.array([(0, 0), *steps, (0, 0)]).T
    times = pd.date_range("2024-06-01", periods=risen.size, freq="1h")
    assert rises(pd.Series(100 + risen.cumsum() - dips, times)).sum() == risen.sum()


def test_errors_name_the_true_cause(read):
    with pytest.raises(qx.InputError, match="no row of column names"):
        read("3,2021,07,01,1.7\n3,2021,07,02,0.2\n")
    notes = "title,G,rain\ndate,G,2019\nplace,when,wet,flag\n"
    text = notes + "3,2024-06-01T01:00,1,9\n3,2024-06-01T02:00,2,9\n"
    with pytest.raises(qx.InputError, match="columns=.*It has place, when, wet"):
        read(text)
    names = {"id": "place", "time": "when", "rainfall_amount": "wet"}
    assert read(text, columns=names, stations=HERE).rainfall_amount.sum() == 3


@pytest.mark.filterwarnings("ignore")
def test_the_published_files_give_their_known_totals(data):
    folder = data / "gauge-files/published"
    for case in json.loads((folder / "expected.json").read_text("utf-8")):
        options = dict(case["arguments"])
        if listed := options.get("stations"):
            options["stations"] = (
                folder / listed if isinstance(listed, str) else pd.DataFrame(listed)
            )
        if case.get("or") != "refusal":
            rain = qx.open_gauges(folder / case["file"], **options).rainfall_amount
            assert rain.sum() == pytest.approx(case["total_mm"], abs=0.02), case["file"]
            wettest = rain.sel(time=case["wettest_end_utc"].rstrip("Z"), method="nearest")
            assert wettest.max() == rain.max(), case["file"]


@pytest.mark.parametrize(
    ("values", "options"),
    [([0, 0, 0, 0, 12, 6, 0], {"units": "mm/h"}), ([5, 5, 5, 5, 6, 7, 7], {"cumulative": True})],
)
def test_extra_rows_of_rates_and_counters(read, values, options):
    times = pd.Timestamp("2024-06-01") + pd.to_timedelta([0, 15, 30, 45, 50, 60, 75], "min")
    rain = read(table(times, values), **options).rainfall_amount
    assert rain.sum() == rain.sel(time="2024-06-01T01:00") == 2


def test_the_usgs_code_for_rain_means_inches(read):
    rows = "".join(f"USGS,3,2024-06-01 0{hour}:00,0.5,A\n" for hour in (1, 2))
    gauges = read("agency_cd,site_no,dateTime,rain,X_00045_00000_cd\n" + rows, stations=HERE)
    assert gauges.rainfall_amount.sum() == pytest.approx(25.4)


def test_a_wrong_position_in_one_row_of_many_is_no_move(read):
    text = table(pd.date_range("2024-06-01", periods=24, freq="1h"))
    with pytest.raises(qx.InputError, match="several positions"):
        read(text.replace("10,50,2024-06-01 12", "10,55,2024-06-01 12"))
