"""The frequency bands of weather radars, and how rain weakens the waves of each."""

from typing import NamedTuple

import xarray as xr

from .._core.errors import InputError, require_choice


class Band(NamedTuple):
    longest: float  # wavelength in metres
    db_per_degree: float  # two-way loss for each degree of PHIDP
    a: float  # one-way loss is a·Z^b dB/km
    b: float
    gases: float  # one-way loss in dB/km in air at sea level


BANDS = {
    "X": Band(0.0375, 0.28, 1.2e-4, 0.8, 0.012),
    "C": Band(0.075, 0.08, 2.0e-5, 0.8, 0.008),
    "S": Band(0.15, 0.02, 3.0e-6, 0.8, 0.007),
}
_SHORTEST_WAVELENGTH = 0.025


def stated_band(radar_data: xr.Dataset) -> str | None:
    wavelength = radar_data.attrs.get("wavelength", 0)
    fitting = (name for name, band in BANDS.items() if wavelength < band.longest)
    return next(fitting, None) if wavelength >= _SHORTEST_WAVELENGTH else None


def band_of(radar_data: xr.Dataset, band: str | None) -> str:
    if band is not None:
        require_choice("band", str(band).upper(), BANDS)
        return band.upper()
    if stated := radar_data.attrs.get("band") or stated_band(radar_data):
        return stated
    raise InputError("the sweep states no X, C or S band wavelength; pass band='X', 'C' or 'S'")
