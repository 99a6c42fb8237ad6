"""``qpe-xr inspect``."""

from pathlib import Path

import numpy as np

from .._core import sweeps
from .._core.reflectivity import UNDETECT
from ..io.radar import read_sweeps


def describe(path: Path) -> str:
    found = read_sweeps(path, engine="direct")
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
