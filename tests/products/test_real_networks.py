import numpy as np
import pytest

import qpe_xr as qx

NETWORKS = {
    "belgium": "belgium-2019/*.pvol.hdf",
    "sweden": "sweden-2009/*",
    "slovakia": "slovakia/*2013*",
}


@pytest.mark.parametrize("country", NETWORKS)
def test_all_products_come_out(data, country):
    volumes = qx.open_volumes(data / NETWORKS[country], engine="direct")
    grid = qx.grid_covering(volumes, 4000)
    with qx.set_options(dem=data / f"terrain/{country}_30s.tif"):
        rated = [volume.qi.distance().qi.blockage(correct=True) for volume in volumes]
        for name in ("ppi", "cmax", "cappi", "pp"):
            product = qx.composite(rated, grid, name)
            assert (product.DBZH == -32).any() and 10 < product.DBZH.max() < 96
            assert (product.DBZH.isnull() == (product.quality == 0)).all()
            assert product.radar_count.max() >= 2


@pytest.mark.filterwarnings("ignore")
def test_cappi_matches_pyart_best_without_a_shift(data, belgium):
    import pyart

    radars = [pyart.aux_io.read_odim_h5(str(path)) for path in data.glob(NETWORKS["belgium"])]
    limits, name = (-149e3, 149e3), "reflectivity_horizontal"
    gridded = pyart.map.grid_from_radars(
        radars,
        (1, 150, 150),
        ((2000, 2000), limits, limits),
        grid_origin=(50.7, 4.6),
        grid_origin_alt=0,
        fields=[name],
    )
    theirs = gridded.fields[name]["data"][0, ::-1].filled(np.nan)
    grid = qx.make_grid(
        "+proj=aeqd +lat_0=50.7 +lon_0=4.6 +R=6370997", (-150e3, -150e3, 150e3, 150e3), 2000
    )
    ours = qx.composite([volume.qi.distance() for volume in belgium], grid, "cappi").DBZH.values

    def correlation(shift):
        moved = np.roll(ours, shift, (0, 1))
        both = (moved > 10) & (theirs > 10)
        return np.corrcoef(moved[both], theirs[both])[0, 1]

    print(f"r = {correlation((0, 0)):.3f} with Py-ART")
    assert correlation((0, 0)) > 0.8
    assert max(((i, j) for i in (-1, 0, 1) for j in (-1, 0, 1)), key=correlation) == (0, 0)


@pytest.mark.parametrize("radar", ["behel", "bejab", "bewid"])
def test_three_decibels_added_to_one_radar_are_found(belgium, radar):
    rated = [volume.qi.similarity() for volume in belgium]
    hot = qx.apply_offsets(rated, {"behel": 0, "bejab": 0, "bewid": 0, radar: -3})
    reference = "bewid" if radar == "behel" else "behel"
    before, after = (qx.radar_offsets(some, reference).offset for some in (rated, hot))
    assert (after - before).sel(radar=radar) == pytest.approx(3, abs=0.5)
