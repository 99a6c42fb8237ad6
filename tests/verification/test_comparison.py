"""``compare``, where the answer is known."""

import numpy as np
import pandas as pd
import pytest
from click.testing import CliRunner
from synthetic import field, gauges_in, storm

import qpe_xr as qx
from qpe_xr.cli import main
from qpe_xr.verification import compare
from qpe_xr.verification._differences import Pairs, table_of

QUICK = qx.Chain.default().without("false_echo", "profile", "motion")


def amounts(values):
    return field(values, "mm", "6h").assign_attrs(cell_methods="time: sum")


def test_scores_equal_those_by_hand_and_missing_rain_never_helps():
    truth = amounts(np.full((8, 5, 5), 10.0))
    gauges = gauges_in(truth, *np.divmod(np.arange(25), 5)).drop_attrs()
    off = truth.copy(data=truth.values + np.where(np.arange(5) < 1, 5, 1))
    table = compare(
        {"off": off, "same": off, "shy": off.where(off < 12), "right": truth}, gauges=gauges
    )
    np.testing.assert_allclose(table.rmse[[0, 1, 3]], [5.8**0.5, 5.8**0.5, 0], atol=1e-5)
    np.testing.assert_allclose([table.mae[0], table.bias[0], table.share[0]], [1.8, 1.8, 0.8], 1e-5)
    assert table.rmse[2] >= table.rmse[0] and table.missing[2] == 40
    assert table.verdict.values[[1, 3]].tolist() == ["cannot tell", "better"]
    assert table.rmse_ratio_low[1] == 1 == table.rmse_ratio_high[1]


def test_for_equal_rivals_the_interval_covers_one_nine_times_in_ten():
    """Their errors are alike at a gauge and on a day, so single readings would be too sure."""
    random, covered = np.random.default_rng(0), []
    truth = amounts(np.full((40, 5, 5), 30.0))
    gauges = gauges_in(truth, *np.divmod(np.arange(25), 5)).drop_attrs()

    def rival():
        days = np.repeat(random.normal(size=11), 4)[2:42, None, None]
        return truth.copy(
            data=30 + days + random.normal(size=(5, 5)) + random.normal(size=truth.shape)
        )

    ids, starts = (
        np.tile(np.arange(25), 40),
        np.repeat(truth.time.values - np.timedelta64(6, "h"), 25),
    )
    for seed in range(200):
        both = np.array([rival().values.ravel() for _ in range(2)])
        pairs = Pairs(both, both, both < 0, np.full(1000, 30.0), ids, starts)
        covered.append(table_of(["a", "b"], pairs, None, gauges, seed).verdict[1] == "cannot tell")
    assert 0.82 < np.mean(covered) < 0.98


def test_chains_share_their_steps_hide_the_gauges_and_a_biased_one_loses(network):
    calls = []

    def counted(scan):
        calls.append(1)
        return scan

    def spy(radar, gauges):
        seen.append(set(gauges.id.values))
        return radar

    seen, files = [], [paths[0] for paths in network.volumes]
    base = QUICK.insert("counted", counted, before="gases")
    candidates = {
        "ours": base,
        "again": base,
        "biased": base.without("adjust").set("rate", relation=(5, 1.6)),
        "own": base.replace("adjust", spy),
    }
    table = compare(candidates, files, network.gauges, resolution=6000, folds=2, workers=0)
    assert table.rmse_ratio[1] == 1 and table.verdict[2] == "worse"
    assert len(calls) == len(files) * len(qx.open_volume(files[0]).children)
    assert len(seen) == 2 and not seen[0] & seen[1]


@pytest.mark.parametrize("by", ["intensity", "period", "gauge"])
def test_a_split_holds_every_reading_once_and_can_be_drawn(by):
    truth, radar, gauges = storm(steps=16, size=20, count=20)
    candidates = {"radar": radar.assign_attrs(units="mm"), "truth": truth.assign_attrs(units="mm")}
    table = compare(candidates, gauges=gauges, by=by)
    assert table.n[0].sum() == 320
    panels = (qx.plot.ratios if by == "gauge" else qx.plot.comparison)(table)
    assert np.ravel(np.array(panels))[0].has_data()


def test_the_command_compares_the_chain_of_a_config(network, tmp_path):
    config, other = tmp_path / "run.toml", QUICK.without("adjust").save(tmp_path / "other.toml")
    config.write_text(
        f'[radars]\nfiles = ["{network.directory}/radar/simwest*"]\n[grid]\nresolution = 8000\n'
        f'[chain]\nwithout = ["false_echo", "profile", "motion"]\n'
        f'[precipitation]\ngauges = "{network.gauges}"\n'
    )
    words = ["compare", config, other, "-o", tmp_path / "table.csv", "-o", tmp_path / "table.png"]
    words += ["-o", tmp_path / "table.nc", "--folds", 2, "--workers", 0, "--quiet"]
    result = CliRunner().invoke(main, list(map(str, words)), catch_exceptions=False)
    assert result.exit_code == 0 and "reference" in result.output
    files = network.directory / "radar/simwest*"
    direct = compare({"a": QUICK, "b": other}, files, network.gauges, resolution=8000, folds=2)
    np.testing.assert_allclose(pd.read_csv(tmp_path / "table.csv").rmse, direct.rmse, rtol=1e-4)
    assert not (tmp_path / "out").exists()
