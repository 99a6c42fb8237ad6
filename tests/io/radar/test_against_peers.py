"""Every real volume against Py-ART or wradlib. Each allowed difference has its reason."""

import warnings

import netCDF4
import numpy as np
import pyart
import pytest
import wradlib

import qpe_xr as qx

ODIM = ["belgium-201?/*[ld].*hdf", "belgium-2020-dry/*dbzh*", "sweden-2009/*", "slovakia/*PA[GJ]*"]
ODIM += ["france-2015/*", "formats/[TZIdkpru]*.h*", "formats/seang*", "volumes/ODIM*"]
ODIM += ["bright-band/*.h5", "proetzel-2018/scans/*00.h5"]
OTHERS = {
    "formats/KLBB*": pyart.io.read_nexrad_archive,
    "volumes/KLIX*": lambda path: pyart.io.read_nexrad_archive(
        path, linear_interp=False, station="KLIX"
    ),
    "formats/cor-main*": pyart.io.read_sigmet,
    "volumes/SUR*": pyart.io.read_sigmet,
    "formats/*.mvol": lambda path: pyart.aux_io.read_gamic(path, pulse_width=[1] * 4),
    "formats/*.vol": pyart.aux_io.read_rainbow_wrl,
    "formats/ML*.nc": pyart.io.read_cfradial,
    "formats/example_cfradial_ppi.nc": pyart.io.read_cfradial,
    "volumes/*.nc": pyart.io.read_cfradial,
    "bright-band/albis-2021/*": pyart.io.read_cfradial,
    "dual-pol/jma-2023/*ref*": pyart.io.read_cfradial,
}
FIELDS = ("corrected_reflectivity", "reflectivity", "reflectivity_horizontal", "REF", "DBZH")


def turn(one, other):
    return np.abs((np.subtract(one, other) + 180) % 360 - 180)


def compare(volume, radar):
    assert turn(volume.longitude, radar.longitude["data"][0]) < 1e-4
    assert turn(volume.latitude, radar.latitude["data"][0]) < 1e-4
    # We add the tower, which IRIS and old NEXRAD lists give apart from the ground.
    assert abs(volume.altitude - radar.altitude["data"][0]) <= 30
    units = radar.time["units"].removesuffix(" 0:00")
    times = np.array(
        netCDF4.num2date(radar.time["data"], units, only_use_cftime_datetimes=False), "M8[ms]"
    )
    values = next(radar.fields[name]["data"] for name in FIELDS if name in radar.fields)
    for sweep in volume.children.values():
        # Py-ART may spread the times evenly, and gives a ray's start where we give its middle.
        near = np.abs(times - sweep.time.values.min().astype("M8[ms]")) < np.timedelta64(10, "m")
        number = min(
            range(radar.nsweeps),
            key=lambda n: (
                turn(np.median(radar.get_elevation(n)), sweep.elevation.median().item()) > 0.15,
                abs(times[radar.get_slice(n)].min() - sweep.time.values.min()),
            ),
        )
        rays = np.arange(radar.nrays)[radar.get_slice(number)]
        apart = turn(sweep.azimuth.values[:, None], radar.azimuth["data"][rays])
        late = np.abs(sweep.time.values[:, None] - times[rays]) / np.timedelta64(1, "s")
        rays = rays[(apart + 1e-4 * late).argmin(axis=1)]
        assert near[rays].all() and apart.min(axis=1).max() < 0.05
        assert np.median(late.min(axis=1)) < radar.metadata.get("seconds", 1.1)
        assert np.median(turn(sweep.elevation, radar.elevation["data"][rays])) < 0.05
        # Py-ART gives the start of a gate where the format states no centre.
        spacing = float(sweep.range[1] - sweep.range[0])
        gates = np.abs(sweep.range.values[:, None] - radar.range["data"] - 0.01).argmin(axis=1)
        gates = (
            np.arange(gates.size)
            if np.isclose(np.diff(radar.range["data"][:2]), spacing, rtol=1e-3)
            else gates
        )
        inside = sweep.range.values <= radar.range["data"][-1] + spacing / 2
        assert (
            np.abs(sweep.range.values - radar.range["data"][gates])[inside].max() <= spacing / 2 + 1
        )
        # Py-ART masks no echo and missing alike, or leaves the lowest code as a number.
        theirs = np.ma.filled(values[rays][:, gates[inside]], -32)
        ours = np.nan_to_num(sweep.DBZH.values[:, inside], nan=-32)
        same = np.abs(ours - np.maximum(theirs, -32)) < 0.01 + radar.metadata.get("step", 0)
        assert same.mean() > 0.999


@pytest.mark.parametrize("pattern", OTHERS)
def test_vendor_formats_match_pyart(data, pattern):
    paths = sorted(data.glob(pattern))
    assert paths
    for path in paths:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")
            radar = OTHERS[pattern](str(path))
        if path.suffix == ".vol":
            # Py-ART spreads Rainbow's codes over 256 steps, not 254, and starts all rays at once.
            radar.metadata |= {"step": 0.6, "seconds": 12}
        if path.suffix == ".mvol":
            # Code 0 is no echo, so GAMIC's range has 254 steps, as in wradlib. Py-ART takes 255.
            radar.metadata["step"] = 0.5
        compare(qx.open_volume(path, moments=[]), radar)


def test_uf_matches_pyart():
    compare(qx.open_volume(pyart.testing.UF_FILE), pyart.io.read_uf(pyart.testing.UF_FILE))


@pytest.mark.parametrize("pattern", ODIM)
def test_odim_matches_wradlib(data, pattern):
    paths = sorted(data.glob(pattern))
    assert paths
    for path in paths:
        try:
            volume = qx.open_volume(path, engine="direct", moments=[])
        except qx.InputError as error:
            assert "no reflectivity" in str(error)
            continue
        stored = wradlib.io.read_opera_hdf5(str(path))

        def fact(group, name, stored=stored):
            value = np.ravel(stored[group][name])[0]
            return value.decode() if isinstance(value, bytes) else value

        for ours, theirs in (("longitude", "lon"), ("latitude", "lat"), ("altitude", "height")):
            assert volume[ours] == fact("where", theirs)
        layers = [
            key[:-5]
            for key in stored
            if key.count("/") == 2 and key.endswith("/what") and "/data" in key
        ]
        for sweep in volume.children.values():
            name = sweep.DBZH.attrs.get("source_moment", "DBZH")
            matches = []
            for layer in layers:
                group, what = layer.partition("/")[0], f"{layer}/what"
                if (
                    fact(what, "quantity") != name
                    or fact(f"{group}/where", "elangle") != sweep.sweep_fixed_angle
                ):
                    continue
                counts = stored[f"{layer}/data"]
                echo = (counts != fact(what, "undetect")) & (counts != fact(what, "nodata"))
                dbz = np.where(
                    echo, counts * float(fact(what, "gain")) + float(fact(what, "offset")), -32
                ).clip(-32)
                ours = sweep.DBZH.fillna(-32).values
                # Our rays are in order of azimuth, so the one across north may be at the other end.
                same = dbz.shape == ours.shape and any(
                    np.allclose(np.roll(dbz, n, 0), ours, atol=1e-3) for n in (0, -1, 1)
                )
                first = (
                    1000 * fact(f"{group}/where", "rstart") + fact(f"{group}/where", "rscale") / 2
                )
                day, clock = (fact(f"{group}/what", f"start{part}") for part in ("date", "time"))
                start = np.datetime64(
                    f"{day[:4]}-{day[4:6]}-{day[6:]}T{clock[:2]}:{clock[2:4]}:{clock[4:]}"
                )
                matches.append(
                    same
                    and np.isclose(sweep.range[0], first)
                    and abs(sweep.time.values.min() - start) < np.timedelta64(3, "s")
                )
            assert any(matches), (path, float(sweep.sweep_fixed_angle))


def test_knmi_s_own_format_gives_what_its_odim_twin_gives(data):
    own, twin = (
        qx.open_volume(next(data.glob(f"volumes/{kind}_*")), engine="direct")
        for kind in ("KNMI", "ODIM")
    )
    assert own.children.keys() == twin.children.keys()
    for name, sweep in own.children.items():
        for key in (
            "DBZH",
            "RHOHV",
            "PHIDP",
            "KDP",
            "azimuth",
            "range",
            "sweep_fixed_angle",
            "latitude",
            "altitude",
        ):
            np.testing.assert_allclose(sweep[key], twin[name][key], atol=1e-3)
        assert abs(sweep.time.values - twin[name].time.values).max() <= np.timedelta64(1, "s")


def test_the_position_of_an_old_nexrad_file_is_the_same_each_time(data):
    path = next(data.glob("volumes/KLIX*"))
    assert len({float(qx.open_volume(path)["altitude"]) for _ in range(2)}) == 1
