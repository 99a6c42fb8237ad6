"""Can higher sweeps tell what a hidden low one saw? ``surface`` against the lowest sweep left."""

import warnings

import numpy as np
import pandas as pd
from workload import data

import qpe_xr as qx

# Files; the elevation that is the truth; the lowest one kept; and the truth's greatest height in m.
CASES = {
    "Helchteren": ("belgium-2019/behel*", 0.3, 1.7, 1200),
    "Wideumont": ("belgium-2019/bewid*", 0.3, 1.7, 1200),
    "Jabbeke": ("belgium-2019/bejab*", 0.3, 1.7, 1200),
    "Den Helder": ("bright-band/KNMI*", 0.3, 1.0, 550),
    "Albis": ("bright-band/albis-2021/*.nc", 1.0, 3.0, 1100),
}
# Convection and shallow showers. They were in view when the thresholds of the fit were set.
OTHERS = {
    "Rost": ("formats/*ENMI*", 0.5, 1.7, 1200),
    "Lubbock": ("formats/KLBB*", 0.5, 2.0, 1200),
    "Brisbane": ("formats/IDR66*", 0.5, 2.0, 1200),
    "Aleria": ("france-2015/frale*", 0.6, 3.0, 1200),
    "Corozal": ("formats/cor-main*", 0.5, 1.9, 1200),
    "Lewis": ("night-2015/wet/uklew*", 0.5, 1.4, 1200),
    "Avesnes": ("formats/*LFPW*065[0-4]*", 0.4, 1.5, 1500),
    "Herwijnen": ("volumes/ODIM*", 0.3, 1.9, 1400),
}


def ratios(pattern, elevation, lowest, ceiling):
    volume = qx.open_volume(data(pattern)).qi.clean()
    hidden = [name for name, one in volume.children.items() if one["sweep_fixed_angle"] < lowest]
    centred = f"+proj=aeqd +lon_0={float(volume.longitude)} +lat_0={float(volume.latitude)}"
    grid = qx.make_grid(f"{centred} +datum=WGS84", (-1e5, -1e5, 1e5, 1e5), 2000)
    truth = qx.composite(volume, grid, "ppi", elevation=elevation).DBZH.values
    made = {
        p: qx.composite(volume.drop_nodes(hidden), grid, p).DBZH.values for p in ("ppi", "surface")
    }
    away = np.hypot(grid.y, grid.x).values
    is_low = away * np.sin(np.radians(elevation)) + away**2 / 17e6 < ceiling
    used = (truth > 15) & (made["ppi"] > 0) & (away > 20e3) & is_low
    errors = pd.DataFrame(
        {p: (np.nan_to_num(dbz).clip(0) - truth)[used] for p, dbz in made.items()}
    )
    rings = errors.groupby(away[used] // 5e3)
    sizes = {"RMSE": errors, "ring bias": rings.mean()[rings.size() >= 10]}
    return {
        name: np.linalg.norm(one["surface"]) / np.linalg.norm(one["ppi"])
        for name, one in sizes.items()
    }


if __name__ == "__main__":
    warnings.simplefilter("ignore")
    for cases in (CASES, OTHERS):
        table = pd.DataFrame({name: ratios(*case) for name, case in cases.items()})
        print(table.assign(geometric_mean=np.exp(np.log(table).mean(axis=1))).round(3).to_string())
