import matplotlib.pyplot as plt
import numpy as np
import pytest
import shapely
import xarray as xr
from matplotlib.collections import LineCollection, PathCollection
from synthetic import storm

import qpe_xr as qx


@pytest.mark.parametrize(
    ("bounds", "coast"),
    [
        ((2, 50, 5, 53), (2.92, 51.23)),
        ((178, -18, 182, -16), (179.97, -16.8)),
        ((-72, -34, -70, -32), (-71.62, -33.03)),
    ],
    ids=["Ostend", "Taveuni", "Valparaiso"],
)
def test_a_coast_runs_through_its_town(bounds, coast):
    grid = qx.make_grid("EPSG:4326", bounds, 0.1)
    panel = qx.plot.field(
        xr.DataArray(np.zeros((grid.y.size, grid.x.size)), grid.coords, ("y", "x"))
    )
    lines = next(one for one in panel.collections if isinstance(one, LineCollection))
    paths = [path.vertices for path in lines.get_paths()]
    pieces = np.concatenate([np.stack([path[:-1], path[1:]], 1) for path in paths])
    drawn = shapely.multilinestrings(pieces[np.isfinite(pieces).all(axis=(1, 2))])
    assert drawn.distance(shapely.Point(coast)) < 0.04
    plt.close("all")


def test_gauges_share_the_map_s_scale_and_interval():
    _, radar, gauges = storm(size=12, count=5)
    sums = qx.estimate(radar).qprec.accumulate("2h").isel(time=1)
    panel = qx.plot.field(sums.rainfall_amount, gauges=gauges)
    dots = next(one for one in panel.collections if isinstance(one, PathCollection))
    assert dots.norm is panel.images[0].norm
    np.testing.assert_allclose(
        dots.get_array(), gauges.rainfall_amount[:, 2:4].sum("time"), rtol=1e-5
    )
    with pytest.raises(qx.InputError, match="no reading"):
        qx.plot.field(sums.rainfall_amount, gauges=gauges.isel(time=slice(5, None)))
    plt.close("all")
