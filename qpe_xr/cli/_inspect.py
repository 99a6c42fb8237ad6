"""``qpe-xr inspect``."""

from functools import partial

import numpy as np
import pyproj
import xarray as xr

from .._core import sweeps
from .._core.errors import InputError, reading
from .._core.gauges import AMOUNT, interval_of
from .._core.provenance import FORMAT_ATTRIBUTE, require_readable
from .._core.reflectivity import UNDETECT
from .._core.time import duration_text, time_text
from .._geometry.grid import crs_of
from .._geometry.locate import Locator
from .._io.grids import open_field
from .._io.radar import read_sweeps
from .._io.readings import open_gauges
from .._io.transport import InputFile

_TABLES = (".csv", ".txt", ".tsv", ".dat", ".dly", ".xlsx")


def describe(file: InputFile, interval: str | None = None) -> str:
    """The file as the first reader that takes it sees it, or else the most telling error."""
    try:
        return _radar(file, read_sweeps([file]))
    except InputError as error:
        causes = {"a radar volume": error}
    gauges = partial(_gauges, interval=interval)
    for kind, reader in (("a product", _product), ("a grid", _grid), ("gauges", gauges)):
        try:
            with reading(file, kind):
                return "\n".join(
                    [str(file), *(f"  {key:14}{value}" for key, value in reader(file).items())]
                )
        except InputError as error:
            causes[kind] = error
    if file.name.lower().endswith(_TABLES):
        raise InputError(str(causes["gauges"]).replace("interval=", "--interval "))
    raise causes["a radar volume"]


def _product(file: InputFile) -> dict[str, str]:
    path = file.local_path
    product = xr.open_dataset(path, decode_coords="all", chunks={}) if path else xr.Dataset()
    with product:
        if FORMAT_ATTRIBUTE not in product.attrs:
            raise InputError("it is no product of qpe_xr")
        require_readable(product.attrs, "it")
        facts = {
            "product": product.attrs.get("title", ""),
            "format": f"version {product.attrs[FORMAT_ATTRIBUTE]}",
        }
        facts |= {
            key: product.attrs[key]
            for key in ("radars", "gauges", "adjustment")
            if key in product.attrs
        }
        return facts | _dataset(product)


def _grid(file: InputFile) -> dict[str, str]:
    return {"format": "grid"} | _dataset(open_field([file], chunks={"time": 1}))


def _gauges(file: InputFile, interval: str | None) -> dict[str, str]:
    gauges = open_gauges([file], interval)
    amounts = gauges[AMOUNT]
    facts = {
        "format": "gauges",
        "stations": str(gauges.sizes["id"]),
        "interval": duration_text(interval_of(gauges)),
    }
    facts["positions"] = f"{_span(gauges['lat'])} N, {_span(gauges['lon'])} E"
    return facts | _dataset(gauges[[AMOUNT]]) | {"totals": f"{_span(amounts.sum('time'))} mm"}


def _dataset(data: xr.Dataset) -> dict[str, str]:
    facts = {"size": ", ".join(f"{size} {dim}" for dim, size in data.sizes.items() if dim != "nv")}
    if "time" in data.coords:
        times = np.atleast_1d(data["time"].values)
        facts["time"] = " to ".join(dict.fromkeys(map(time_text, (times.min(), times.max()))))
    if "time_bnds" in data.variables:
        facts["each covers"] = duration_text(np.ptp(data["time_bnds"].values.reshape(-1, 2)[0]))
    if (crs := crs_of(data)) and "id" not in data.dims:
        system = pyproj.CRS(crs)
        name = (
            system.coordinate_operation.method_name if system.coordinate_operation else system.name
        )
        facts["cells"] = f"{Locator(data).cell_size:.0f} m, {name}"
    for key, values in data.data_vars.items():
        if values.ndim and values.dtype.kind in "fiu":
            missing = float(values.isnull().mean())
            span = "" if missing == 1 else f"{_span(values)} {values.attrs.get('units', '')}; "
            facts[f"{key} "] = f"{span}{missing:.0%} missing"
    return facts


def _span(values: xr.DataArray) -> str:
    return f"{float(values.min()):.4g} to {float(values.max()):.4g}"


def _radar(path: InputFile, found: list[xr.Dataset]) -> str:
    first, site = found[0], sweeps.site_of(found[0])
    stated = "" if "beam_width" in first.attrs else " (assumed)"
    wavelength = first.attrs.get("wavelength")
    lines = [
        str(path),
        f"  format        {first.attrs['file_format']}",
        f"  radar         {sweeps.radar_name(first)}",
        f"  site          {site.latitude:.4f} N, {site.longitude:.4f} E, {site.altitude:.0f} m",
        f"  time          {first.attrs['nominal_time']}",
        f"  beam width    {sweeps.beam_width_of(first):.3g}°{stated}",
        f"  wavelength    {f'{100 * wavelength:.3g} cm' if wavelength else 'not stated'}",
        f"  reflectivity  {first['DBZH'].attrs.get('source_moment', 'DBZH')}",
        f"  moments       {first.attrs['volume_moments']}",
        "  sweep  elevation  rays  gates  gate (m)  range (km)   echo    dry  missing  max dBZ",
    ]
    for number, sweep in enumerate(found):
        dbz, ranges = sweeps.reflectivity(sweep), sweeps.ranges_of(sweep)
        echo, dry, gate = dbz > UNDETECT, dbz == UNDETECT, np.median(np.diff(ranges))
        strongest = f"{dbz[echo].max():.1f}" if echo.any() else "-"
        lines.append(
            f"  {number:5}  {sweeps.elevation_of(sweep):8.2f}°  "
            f"{dbz.shape[0]:4}  {dbz.shape[1]:5}  "
            f"{gate:8.0f}  {(ranges[-1] + gate / 2) / 1000:10.1f}  {echo.mean():5.0%}  "
            f"{dry.mean():5.0%}  {np.isnan(dbz).mean():7.0%}  {strongest:>7}"
            + ("  malfunction" if "qi_malfunction" in sweep else "")
        )
    return "\n".join(lines)
