import matplotlib.pyplot as plt
import numpy as np
import pytest
import shapely
from PIL import Image
from synthetic import DRY, UTM, local_crs, storm, sweep

import qpe_xr as qx
from qpe_xr import plot, verification


@pytest.fixture(autouse=True)
def _close_figures():
    yield
    plt.close("all")


def colour_at(ax, x, y):
    ax.figure.canvas.draw()
    pixels = np.asarray(ax.figure.canvas.buffer_rgba())
    column, row = ax.transData.transform((x, y)).astype(int)
    return tuple(pixels[-row, column, :3].tolist())


@pytest.mark.parametrize("kind", ["sweep", "composite", "ascending"])
def test_maps_are_north_up_and_tell_dry_from_missing(kind):
    dbz = np.full((360, 100), DRY)
    dbz[:90], dbz[90:180] = 55, np.nan
    scan = sweep(dbz, name=r"$\bad{$").qi.distance()
    product = qx.composite(scan, qx.make_grid(local_crs(), (-1e5, -1e5, 1e5, 1e5), 2000))
    axes = (
        plot.sweep(scan)
        if kind == "sweep"
        else plot.composite(product.sortby("y", ascending=kind == "ascending"))
    )
    red, green, blue = colour_at(axes[0], 40, 40)
    assert red > 2 * green and red > 2 * blue
    assert colour_at(axes[0], -40, 40) == (255, 255, 255)
    assert colour_at(axes[0], 40, -40) == pytest.approx((196, 196, 196), abs=1)


@pytest.fixture(scope="module")
def plots():
    truth, radar, gauges = storm(size=30, count=30)
    rain, hidden = qx.estimate(radar, gauges), verification.cross_validate(radar, gauges, "paper")
    basin = rain.qprec.catchment_means({"basin": shapely.box(510e3, 5560e3, 530e3, 5590e3)}, UTM)
    return {
        "field": (plot.field, radar[0], 1, "mm/h"),
        "rain": (plot.rain, rain.isel(time=0), 4, "90% quantile"),
        "sums": (plot.rain, rain.qprec.accumulate("4h").isel(time=0), 4, "rain in 4h"),
        "calibration": (plot.calibration, qx.calibrate(radar, gauges), 4, "Probability of rain"),
        "deviations": (
            plot.deviations,
            verification.compare_coarse(radar.coarsen(x=3, y=3).mean(), truth),
            1,
            "bias",
        ),
        "ratios": (plot.ratios, verification.sum_ratios(rain, gauges, "4h"), 1, "within 0.8"),
        "gauge": (plot.series, hidden.isel(id=0), 1, "gauge"),
        "catchment": (plot.series, basin, 1, "80% interval"),
        "reliability": (
            plot.reliability,
            verification.reliability(hidden),
            1,
            "observed frequency",
        ),
    }


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize(
    "name",
    [
        "field",
        "rain",
        "sums",
        "calibration",
        "deviations",
        "ratios",
        "gauge",
        "catchment",
        "reliability",
    ],
)
def test_each_plot_draws_into_given_axes(plots, name):
    function, data, count, label = plots[name]
    figure, axes = plt.subplots(1, count)
    assert np.ravel(function(data, ax=axes)).tolist() == np.ravel(axes).tolist()
    figure.canvas.draw()
    assert any(label in text.get_text() for text in figure.findobj(plt.Text))
    assert len(plt.get_fignums()) == 1


def test_a_series_is_animated(tmp_path):
    with Image.open(
        plot.quicklook(storm(steps=3, size=20)[0].to_dataset(name="rain"), tmp_path / "a.gif")
    ) as image:
        assert image.n_frames == 3
