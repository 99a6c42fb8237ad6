"""``Chain``: its steps, its record, and the one executor behind every way in."""

import multiprocessing
import sys
from pathlib import Path

import numpy as np
import pytest
import xarray as xr
from click.testing import CliRunner
from distributed import Client
from synthetic import local_crs, sweep, volume

import qpe_xr as qx
from qpe_xr.cli import main

DEFAULT = qx.Chain.default()
BARE = DEFAULT.without("false_echo", "gases", "attenuation", "profile", "motion")
GRID = qx.make_grid(local_crs(), (-40e3, -40e3, 40e3, 40e3), 10e3)
MODULE = """
def louder(sweep, db: float = 0.0):
    return sweep.assign(DBZH=sweep["DBZH"].where(sweep["DBZH"] == -32, sweep["DBZH"] + db + {}))
"""


def rate(chain, scans=None, **more):
    scans = sweep(30) if scans is None else scans
    return qx.rain(scans, GRID, chain=chain, band="S", **more).rain_rate[0, 2, 2].item()


def louder(scan, db: float):
    return scan.assign(DBZH=scan.DBZH + db)


def test_a_chain_never_changes_and_prints_units_and_sources():
    mine = DEFAULT.set("rate", relation=(300, 1.4)).insert("louder", louder, db=3)
    assert qx.Chain.default() == DEFAULT != mine
    assert mine.steps.index("louder") == mine.steps.index("rate") - 1
    table = DEFAULT.to_frame()
    assert (table.source != "").all() and "dBZ" in set(table.unit)
    assert "louder" in repr(mine) and "&lt;b&gt;" in mine.insert("<b>", louder, db=1)._repr_html_()


@pytest.mark.parametrize(
    ("change", "cause"),
    [
        (lambda c: c.without("atenuation"), "atenuation.*attenuation"),
        (lambda c: c.without("merge"), "needs its step 'merge'"),
        (lambda c: c.set("rate", relaton=(1, 2)), "rate.*relaton"),
        (lambda c: c.set("rate", hail_cap="high"), "rate.*hail_cap"),
        (lambda c: c.set("motion", fastest=-1), "motion.*fastest"),
        (lambda c: c.replace("false_echo", "gabela"), "false_echo.*gabella"),
        (lambda c: c.insert("late", louder, after="merge", db=1), "'late' must come before"),
        (lambda c: c.insert("louder", louder), "louder.*db"),
        (lambda c: rate(c.insert("nothing", lambda scan: None)), "nothing"),
        (lambda c: rate(c.replace("rate", lambda scan: scan)), "rate.*RATE"),
    ],
)
def test_a_mistake_names_its_step(change, cause):
    with pytest.raises(qx.InputError, match=cause):
        change(DEFAULT)


def test_settings_and_functions_give_the_rain_of_their_formulas():
    assert rate(BARE) == pytest.approx((1e3 / 200) ** (1 / 1.6), rel=0.01)
    assert rate(BARE.set("rate", relation=(300, 1.4))) == pytest.approx(
        (1e3 / 300) ** (1 / 1.4), 0.01
    )
    for place in ({"before": "rate"}, {"after": "rate"}):  # the rate cannot go stale
        loud = BARE.insert("louder", louder, db=10, **place)
        assert rate(loud) == pytest.approx((1e4 / 200) ** (1 / 1.6), rel=0.01)
    own = BARE.replace("rate", lambda scan: scan.assign(RATE=scan.DBZH * 0 + 7))
    assert rate(own) == pytest.approx(7, rel=0.01)
    assert rate(own.replace("merge", lambda stack: 2 * stack.RATE.max("radar"))) == pytest.approx(
        14, 0.01
    )


def test_a_weight_moves_the_merge_but_never_blanks_rain():
    alone = sweep(45).qi.constant(0.01)
    assert rate(BARE, alone) == pytest.approx((10**4.5 / 200) ** 0.625, rel=0.01)
    assert rate(BARE, [alone, sweep(30, name="two", site=(10.01, 50, 100))]) < 3.2


def test_a_users_adjustment_gives_rain_that_sums_and_exports(network, tmp_path):
    def doubled(field, gauges):
        return 2 * field

    options = {"gauges": network.gauges, "resolution": 12e3}
    files = [paths[0] for paths in network.volumes]
    raw, mine = (
        qx.rain(files, chain=BARE.replace("adjust", use), **options) for use in ("raw", doubled)
    )
    np.testing.assert_allclose(mine.rainfall_amount, 2 * raw.rainfall_amount, rtol=1e-5)
    total = qx.to_netcdf(mine.qprec.total(), tmp_path / "total.nc")
    assert qx.Chain.of(total).steps == BARE.steps and "doubled" in qx.methods(total)
    with pytest.raises(qx.InputError, match="distribution"):
        mine.qprec.quantile(0.9)


def test_a_saved_chain_comes_back_and_opening_imports_nothing(tmp_path, monkeypatch):
    monkeypatch.syspath_prepend(tmp_path)
    (tmp_path / "steps_of_mine.py").write_text(MODULE.format(0))
    mine = BARE.insert("louder", "steps_of_mine:louder", db=3).set("rate", relation=(300, 1.4))
    assert qx.Chain.load(mine.save(tmp_path / "chain.toml")) == mine
    path = qx.to_netcdf(qx.rain(sweep(30), GRID, chain=mine, band="S"), tmp_path / "rain.nc")
    del sys.modules["steps_of_mine"]
    assert qx.Chain.of(path) == mine and "louder" in qx.methods(path)
    assert "steps_of_mine" not in sys.modules


def test_an_edited_step_stops_an_archive_from_mixing_methods(network, tmp_path):
    module, config = tmp_path / "edited_step.py", tmp_path / "run.toml"
    config.write_text(
        f'[radars]\nfiles = ["{network.volumes[0][0]}"]\n[grid]\nresolution = 20000\n'
        '[chain]\nlouder = { use = "edited_step:louder" }\n'
    )
    module.write_text(MODULE.format(0))
    qx.batch.run(config, workers=0)
    assert not qx.batch.plan(config).conflicts and qx.batch.plan(config).pending == 0
    module.write_text(MODULE.format("10.0"))
    del sys.modules["edited_step"]
    assert "louder" in qx.batch.plan(config).conflicts["surface"]
    del sys.modules["edited_step"]


def test_a_closure_reaches_two_workers_and_nothing_is_left_behind(network, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    db, files = 3, [paths[0] for paths in network.volumes[:3]]
    mine = BARE.insert(
        "mine", lambda scan: scan.assign(DBZH=scan.DBZH.where(scan.DBZH < 20, scan.DBZH + db))
    )
    here, there = (
        qx.rain(files, chain=mine, resolution=12e3, workers=n, scratch=".") for n in (0, 2)
    )
    xr.testing.assert_equal(here, there)
    assert here.rain_rate.max() > qx.rain(files, chain=BARE, resolution=12e3).rain_rate.max()
    assert not list(Path().iterdir())


def _total(rain, queue):
    # The threads that dask has started in other tests do not survive a fork.
    queue.put(float(rain.rainfall_amount.sum().compute(scheduler="synchronous")))


@pytest.mark.filterwarnings("ignore:.*fork")
def test_a_lazy_result_works_with_a_client_elsewhere_and_after_a_fork(
    network, tmp_path, monkeypatch
):
    files = [paths[0] for paths in network.volumes[:2]]
    expected = float(qx.rain(files, chain=BARE, resolution=12e3).rainfall_amount.sum())
    monkeypatch.setattr(sys.modules["qpe_xr._rain.rain"], "_LARGEST_IN_MEMORY", 0)
    rain = qx.rain(files, chain=BARE, resolution=12e3)
    monkeypatch.chdir(tmp_path)
    assert rain.chunks
    loopback = {"host": "127.0.0.1", "dashboard_address": "127.0.0.1:0"}
    with Client(n_workers=1, threads_per_worker=1, **loopback):
        assert float(rain.rainfall_amount.sum()) == pytest.approx(expected)
    context = multiprocessing.get_context("fork")
    child = context.Process(target=_total, args=(rain, queue := context.Queue()), daemon=True)
    child.start()
    assert queue.get(timeout=60) == pytest.approx(expected)


def test_wradlibs_filter_is_a_step_by_name():
    import wradlib

    dbz = np.full((360, 100), -32.0)
    dbz[100:140, 20:60], dbz[10, 30] = 30, 50
    chain = qx.Chain.default().replace("false_echo", "gabella").without("gases")
    found = volume(sweep(dbz)).qi.prepare(band="S", chain=chain)["sweep_0"].DBZH.values
    assert wradlib.classify.filter_gabella(dbz)[10, 30] and not found[10, 30] > 0
    assert (found[105:135, 25:55] == 30).all()


def test_the_papers_chain_is_its_blocks(network, tmp_path):
    files, paper = network.volumes[0], qx.Chain.paper()
    rain = qx.rain(files, dem=network.terrain, chain=paper, resolution=12e3).rain_rate[0]
    rated = [
        v.qi.distance().qi.blockage(network.terrain, correct=True).qi.similarity()
        for v in qx.open_volumes(files)
    ]
    dbz = qx.composite(rated, rain, "cappi", height=2000, pseudo=True)
    is_sure = (dbz.DBZH > 20) & (dbz.quality > 0.2)
    expected = (10 ** (dbz.DBZH.values[is_sure] / 10) / 200) ** 0.625
    np.testing.assert_allclose(rain.values[is_sure], expected, rtol=0.03)
    words = ["rain", *files, "--chain", paper.save(tmp_path / "paper.toml"), "--resolution", 12e3]
    words += ["--dem", network.terrain, "-o", tmp_path / "rain.nc"]
    assert CliRunner().invoke(main, list(map(str, words)), catch_exceptions=False).exit_code == 0
    assert qx.Chain.of(tmp_path / "rain.nc") == paper


def test_explain_has_a_row_for_each_step_and_the_changes_add_up():
    table = qx.explain(sweep(30), 10.3, 50.1, chain=BARE.insert("louder", louder, db=4), band="S")
    rows = table.reset_index().set_index("step")
    assert rows.loc["louder", "change"] == pytest.approx(4)
    assert rows.loc["rate", "RATE"] == pytest.approx((10**3.4 / 200) ** 0.625, rel=0.01)


def test_methods_tells_the_relation_the_radars_the_gauges_and_the_sources(network):
    chain = BARE.set("rate", relation=(300, 1.4))
    files = [paths[0] for paths in network.volumes]
    total = qx.rain(files, chain=chain, gauges=network.gauges, resolution=12e3).qprec.total()
    text = qx.methods(total)
    for words in ("Z = 300 R^1.4", "simwest", "80 gauges", qx.__version__, "Méri", "2024-06-01"):
        assert words in text
    assert "'blockage' was left out" in text and "Jacobi" not in text


def test_an_archive_of_two_releases_says_so(network, tmp_path, monkeypatch):
    config = {"grid": {"resolution": 20e3}, "chain": BARE, "output": {"directory": tmp_path}}
    config |= {"precipitation": {}}
    with monkeypatch.context() as earlier:
        for module in [
            one for name, one in sys.modules.items() if name.startswith("qpe_xr.batch.")
        ]:
            earlier.setattr(module, "VERSION", "0.3.9", raising=False)
        qx.batch.run(config | {"radars": {"files": [network.volumes[0][0]]}}, workers=0)
    files = [paths[0] for paths in network.volumes[:3]]
    assert "mixes them" in str(qx.batch.run(config | {"radars": {"files": files}}, workers=0))
    assert "mixes the releases 0.3.9" in qx.methods(qx.batch.open_output(tmp_path, "precipitation"))
