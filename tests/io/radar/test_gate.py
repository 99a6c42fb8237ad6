"""Headers are obeyed, then checked against the rays, whichever reader made the sweep."""

import shutil
import struct

import h5py
import netCDF4
import numpy as np
import pytest
import xarray as xr
import xradar
from synthetic import terrain, write_odim

import qpe_xr as qx


@pytest.fixture
def cfradial(tmp_path):
    """Sweeps at 0.5° and 1.5° with one cell of 40 dBZ. Keywords give (values, attributes)."""

    def write(**changes):
        dbz = np.ma.masked_all((72, 50), "f4")
        dbz[8:10, 20:30] = dbz[44:46, 20:30] = 40
        variables = {
            "time": (np.arange(72.0), {"units": "seconds since 2024-06-01T15:00:06Z"}),
            "range": (np.arange(500.0, 5e4, 1e3), {"units": "meters"}),
            "azimuth": (np.arange(72) % 36 * 10.0, {}),
            "elevation": (np.repeat([0.5, 1.5], 36), {}),
            "fixed_angle": (np.array([0.5, 1.5]), {}),
            "sweep_start_ray_index": (np.array([0, 36]), {}),
            "sweep_end_ray_index": (np.array([35, 71]), {}),
            "DBZ": (dbz, {"units": "dBZ"}),
        } | {
            k: (np.array(v), {})
            for k, v in {"longitude": 10.0, "latitude": 50.0, "altitude": 90.0}.items()
        }
        names = {72: "time", 50: "range", 2: "sweep"}
        with netCDF4.Dataset(tmp_path / "a.nc", "w") as file:
            for size, name in names.items():
                file.createDimension(name, size)
            for name in variables | changes:
                values, attrs = changes.get(name, (None, {}))
                values = variables[name][0] if values is None else np.asanyarray(values)
                variable = file.createVariable(name, values.dtype, [names[n] for n in values.shape])
                variable[...] = values
                variable.setncatts(variables.get(name, (0, {}))[1] | attrs)
        return tmp_path / "a.nc"

    return write


@pytest.mark.parametrize(
    ("zone", "clock"),
    [("Z", "15:00:06"), (" 0:00", "15:00:06"), (" -6:00", "21:00:06"), ("+0530", "09:30:06")],
)
def test_time_zones(cfradial, zone, clock):
    sweep = qx.open_volume(
        cfradial(time=(None, {"units": f"seconds since 2024-06-01 15:00:06{zone}"}))
    )["sweep_0"]
    assert sweep.time.min() == np.datetime64(f"2024-06-01T{clock}")
    assert (sweep.DBZH.min(), sweep.DBZH.max()) == (-32, 40)


def test_units_of_coordinates(cfradial):
    path = cfradial(
        range=(np.arange(50) + 0.5, {"units": "km"}),
        altitude=(1000.0, {"units": "ft"}),
        azimuth=(np.radians(np.arange(72) % 36 * 10.0), {"units": "radians"}),
    )
    sweep = qx.open_volume(path)["sweep_0"]
    np.testing.assert_allclose(
        [sweep.range[1], sweep.altitude, sweep.azimuth[3]], [1500, 304.8, 30]
    )


def test_gates_that_were_not_measured_are_missing(cfradial):
    dbz = np.ma.masked_array(np.full((72, 50), 30, "f4"))
    dbz[36:, 25:], dbz[0], dbz[1, :5] = np.ma.masked, 99, np.ma.masked
    volume = qx.open_volume(cfradial(DBZ=(dbz, {"valid_max": np.float32(80)})))
    assert volume["sweep_1"].DBZH.count() == 36 * 25
    assert volume["sweep_0"].DBZH[0].isnull().all() and volume["sweep_0"].DBZH[1, 0] == -32


def test_each_sweep_has_its_own_gates_and_no_ray_in_transition(cfradial):
    path = cfradial(
        ray_gate_spacing=(np.repeat([1000.0, 500], 36), {}),
        ray_start_range=(np.repeat([500.0, 250], 36), {}),
        antenna_transition=(np.int8(np.arange(72) < 3), {}),
    )
    volume = qx.open_volume(path)
    assert volume["sweep_1"].range[-1] == 24750 and volume["sweep_0"].azimuth[0] == 30


def test_the_rays_settle_a_wrong_fixed_angle(cfradial):
    with pytest.warns(qx.DataWarning, match="rays are believed"):
        volume = qx.open_volume(cfradial(fixed_angle=([0.0, 0.0], {})))
    assert volume.sweep_fixed_angle.values.tolist() == [0.5, 1.5]


def test_a_tilt_below_the_horizon_is_the_lowest(cfradial, tmp_path):
    tilted = cfradial(fixed_angle=([359.8, 1.5], {}), elevation=(np.repeat([359.8, 1.5], 36), {}))
    for path in (tilted, write_odim(tmp_path / "a.h5", elevations=(1.5, 359.8))):
        np.testing.assert_allclose(qx.open_volume(path).sweep_fixed_angle, [-0.2, 1.5])


def test_a_site_at_0_0_needs_a_position(tmp_path):
    path = write_odim(tmp_path / "a.h5", changes={"where/lon": 0.0, "where/lat": 0.0})
    with pytest.raises(qx.InputError, match="site="):
        qx.open_volume(path)
    assert qx.open_volume(path, site=(7, -30, 5))["sweep_0"].latitude == -30
    config = {
        "radars": {"files": path, "site": {"xxtest": [7, -30, 5]}},
        "products": {"ppi": {}},
        "output": {"directory": tmp_path / "out"},
    }
    qx.batch.run(config, 0)
    assert "[7.0, -30.0]" in qx.batch.open_output(config).DBZH.radar_sites


def test_an_antenna_under_the_ground_is_reported_but_a_depression_is_real(tmp_path):
    def blockage(ground, altitude):
        path = write_odim(tmp_path / "a.h5", changes={"where/height": altitude})
        return (
            qx.open_volume(path)
            .qi.blockage(terrain(lambda x, y: ground + 0 * x))["sweep_0"]
            .qi_blockage
        )

    with pytest.warns(qx.DataWarning, match="600 m under the ground.*site="):
        blockage(600, 0.0)
    np.testing.assert_allclose(blockage(-400, -380.0), blockage(0, 20.0), atol=1e-3)


def test_neighbouring_radars_and_later_scans_stay_apart(tmp_path):
    first = write_odim(tmp_path / "a.h5")
    other = write_odim(tmp_path / "b.h5", changes={"what/source": "NOD:xband", "where/lon": 10.001})
    later = write_odim(tmp_path / "c.h5", changes={"what/time": "120100"})
    assert [len(v.children) for v in qx.open_volumes([first, other, later])] == [1, 1, 1]
    for path, cause in ((other, "different radars"), (later, "different times")):
        with pytest.raises(qx.InputError, match=cause):
            qx.open_volume([first, path])


@pytest.mark.parametrize("crs", ["EPSG:4326", "EPSG:3857"])
@pytest.mark.parametrize(("lon", "lat"), [(179.99, -17.0), (-179.99, 52.0), (-0.01, -40.0)])
def test_maps_and_terrain_across_the_date_line_and_greenwich(tmp_path, crs, lon, lat):
    volume = qx.open_volume(
        write_odim(tmp_path / "a.h5", changes={"where/lon": lon, "where/lat": lat})
    )
    for west in (-180, 0):
        axes = {"lat": lat + np.arange(-1, 1, 0.05), "lon": west + np.arange(0.025, 360, 0.05)}
        rated = volume.qi.blockage(xr.DataArray(np.zeros((40, 7200), "f4"), axes))
        assert rated["sweep_0"].qi_blockage.dem_coverage == 1
    made = qx.composite(
        [volume], qx.grid_covering([volume], 0.01 if crs == "EPSG:4326" else 1000, crs), "ppi"
    )
    assert made.sizes["x"] < 40 and made.DBZH.notnull().mean() > 0.65
    for write, name in ((qx.to_odim, "b.h5"), (qx.to_geotiff, "b.tif"), (qx.to_netcdf, "b.nc")):
        back = qx.open_field(write(made, tmp_path / name))
        turns = (back.x.values - made.x.values) / (360 if crs == "EPSG:4326" else 40_075_016.7)
        np.testing.assert_allclose(turns, turns.round(), atol=1e-7)


def test_odim_s_local_attributes_and_a_quality_of_zero(tmp_path):
    changes = {
        f"dataset1/data1/how/{end}azA": (np.arange(36) * 10.0 + at) % 360
        for end, at in (("start", 2), ("stop", 12))
    }
    path = write_odim(tmp_path / "a.h5", changes=changes | {"dataset1/quality1/what/undetect": 0.0})
    with h5py.File(path, "a") as file:
        file["dataset1/quality1/data"] = np.zeros((36, 10), "u1")
    sweep = qx.open_volume(path)["sweep_0"]
    assert sweep.azimuth[0] == 7 and (sweep.quality1 == 0).all()


def test_what_xarray_and_xradar_do_to_a_sweep(tmp_path):
    volume = qx.open_volume(write_odim(tmp_path / "a.h5")).qi.distance()
    sweep = volume["sweep_0"].to_dataset()
    assert sweep.where(sweep.range > 3000).qi.distance().qi_distance[0, -1] == np.float32(0.05)
    assert (sweep.isel(azimuth=[0]).qi.similarity().qi_similarity == 1).all()
    xradar.io.to_cfradial2(volume, str(tmp_path / "b.nc"))
    np.testing.assert_array_equal(qx.open_volume(tmp_path / "b.nc")["sweep_0"].DBZH, sweep.DBZH)


def test_a_southern_iris_radar_and_rainbow_s_first_range(data, tmp_path):
    raw = bytearray((data / "formats/cor-main131125105503.RAW2049").read_bytes())
    struct.pack_into("<I", raw, 6324, 2**32 - 2**32 // 36)
    (tmp_path / "a").write_bytes(raw)
    assert qx.open_volume(tmp_path / "a", moments=[])["sweep_0"].latitude == pytest.approx(-10)
    raw = (data / "formats/2013051000000600dBZ.vol").read_bytes()
    (tmp_path / "b").write_bytes(raw.replace(b"<start_range>0<", b"<start_range>5<"))
    sweep = qx.open_volume(tmp_path / "b")["sweep_0"]
    assert (sweep.range[0], sweep.attrs["beam_width"], sweep.attrs["wavelength"]) == (
        5125,
        1.326,
        0.0319,
    )


def test_gamic_of_one_polarisation_without_ray_times(data, tmp_path):
    source = data / "formats/2014-08-10--182000.ppi.mvol"
    with h5py.File(shutil.copyfile(source, tmp_path / "a"), "a") as file:
        file["scan0/moment_10"].attrs["moment"] = "Z"
        header = file["scan0"].pop("ray_header")[()]
        file["scan0/ray_header"] = header[list(header.dtype.names[:4])]
    ours, whole = (qx.open_volume(path)["sweep_0"] for path in (tmp_path / "a", source))
    np.testing.assert_array_equal(ours.DBZH, whole.DBZH)
    assert abs(ours.time - whole.time).max() < np.timedelta64(2, "s")


@pytest.mark.parametrize(
    ("changes", "remark", "fact", "expected"),
    [
        ({"dataset1/where/rstart": 125.0}, "as metres", "range", 625),
        ({"dataset1/where/rstart": 0.25, "Conventions": "ODIM_H5/V2_4"}, "as kilom", "range", 750),
        ({"how/beamwidth": np.radians(0.9)}, "as radians", "beam_width", 0.9),
        ({"what/time": "140000"}, "2 h apart", "range", 500),
    ],
)
def test_a_header_that_cannot_be_true_is_loud(tmp_path, changes, remark, fact, expected):
    with pytest.warns(qx.DataWarning, match=remark):
        scan = qx.open_volume(write_odim(tmp_path / "v.h5", changes=changes))["sweep_0"]
    assert np.ravel(getattr(scan, fact))[0] == pytest.approx(expected)


def test_a_gain_of_zero_is_not_dry_weather(tmp_path):
    with pytest.raises(qx.InputError, match="gain of 0"):
        qx.open_volume(write_odim(tmp_path / "v.h5", changes={"dataset1/data1/what/gain": 0.0}))
