"""From the polar scans of Prötzel to 30 real daily gauges: the default chain and simpler ones."""

import tempfile
import warnings

import pandas as pd
from workload import data

import qpe_xr as qx
from qpe_xr.verification import cross_validate, scores

CHAINS = {
    "no index": lambda sweep: sweep,
    "clean, distance, similarity": lambda sweep: sweep.qi.clean().qi.distance().qi.similarity(),
    "prepare, without a band": lambda sweep: sweep.qi.prepare(),
    "prepare": lambda sweep: sweep.qi.prepare(band="C"),
}


def main():
    paths, (table,) = data("proetzel-2018/scans/*.h5"), data("proetzel-2018/gauges_daily.csv")
    volumes = qx.open_volumes(paths)
    grid, gauges, rows = qx.grid_covering(volumes[0], 1000), qx.open_gauges(table, "24h"), {}
    for name, chain in CHAINS.items():
        product = ("surface", "RATE") if "prepare" in name else ("ppi", "DBZH")
        radar = qx.composite(
            map(chain, volumes), grid, product[0], variable=product[1], step="5min"
        )
        rows[name] = {
            m: scores(cross_validate(radar, gauges, m, folds=10)).rmse
            for m in ("raw", "ked", "estimate")
        }
    print(f"RMSE in mm at hidden gauges\n{pd.DataFrame(rows).T.round(2).to_string()}")
    points = qx.open_gauges(data("proetzel-2018/rw_points.csv"))
    alone = scores(qx.rain(paths, band="C", interval="1h", offset="50min"), points)
    print(f"Unadjusted hours against RADOLAN's cells\n{alone.round(3).to_string()}")
    season(paths)


def season(paths):
    """The clutter map of the first day on the second, and the mean of both days with all inputs."""
    clutter, days = qx.clutter_map(paths[:288]), {}
    for name, given in {"without": None, "with": clutter}.items():
        rain = qx.rain(paths[288:], band="C", clutter=given, interval="1h")
        days[name] = rain["rainfall_amount"].sum("time", min_count=20)
        excess = days[name] - days[name].rolling(x=9, y=9, center=True, min_periods=9).median()
        print(
            f"Second day {name} the clutter map: mean {days[name].mean():.2f} mm, highest "
            f"{days[name].max():.0f} mm, at most {excess.max():.0f} mm over its surroundings"
        )
    case = paths[0].parents[1]
    networks = {
        "hourly": {"path": f"{case}/gauges_hourly.csv"},
        "daily": {"path": f"{case}/gauges_daily.csv", "interval": "24h"},
    }
    fields = {"radolan": {"files": f"{case}/radolan_rw.nc"}}
    with tempfile.TemporaryDirectory() as folder:
        config = {
            "radars": {"files": paths},
            "quality": {"prepare": {"band": "C", "clutter": "learn"}},
            "products": {"surface": {}},
            "precipitation": {"input": "surface", "networks": networks, "fields": fields},
            "output": {"directory": folder},
        }
        qx.batch.run(config, 0)
        total = qx.batch.open_output(config, "precipitation")["rainfall_amount"]
        total = total.sum("time", min_count=40).compute()
    print(f"Both days, adjusted: mean {total.mean():.1f} mm, highest {total.max():.0f} mm")
    return days | {"both days": total}


if __name__ == "__main__":
    warnings.simplefilter("ignore")
    main()
