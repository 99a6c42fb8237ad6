"""Whatever happens to an archive's inputs, finished work stays and the dry run tells the truth.

``QPE_XR_SOAK_SECONDS`` makes it try new seeds for that long, from ``QPE_XR_SOAK_SEED`` on.
"""

import os
import shutil
import tempfile
import threading
import time
from pathlib import Path
from unittest import mock

import hypothesis
import small_archive as archive
import xarray as xr
from hypothesis import strategies as st
from hypothesis.stateful import RuleBasedStateMachine, initialize, rule, run_state_machine_as_test

import qpe_xr as qx
from qpe_xr import batch
from qpe_xr.batch._work import tasks as _work

# The eastern radar scans two minutes late. The last slot is in the next refit period.
SCANS = [
    (radar, minutes + 2 * (radar == "east"))
    for minutes in (5, 10, 15, 20, 25, 30)
    for radar in archive.SITES
]
READINGS = [10, 20, 30, 40]
SETTINGS = {"method": ["paper", "estimate"], "offset": ["0h", "10min"], "r_min": [0, 1000]}


class Interrupted(BaseException):
    pass


class History(RuleBasedStateMachine):
    def __init__(self):
        super().__init__()
        self.root = Path(tempfile.mkdtemp())
        self.out, self.chosen = (
            self.root / "out",
            {key: options[0] for key, options in SETTINGS.items()},
        )
        self.present, self.read, self.ids = {}, [], ""
        self.made_from = {}  # by output: the scans and readings that it had, as this test saw them

    def config(self, out="out"):
        rain = {key: self.chosen[key] for key in ("method", "offset")}
        quality = {"distance": {"r_min": self.chosen["r_min"]}}
        rain |= {"sums": ["20min"], "refit": "30min", "maxima": ["20min"], "exceedance": [1]}
        rain["catchments"] = str(self.root / "basins.json")
        if rain["method"] == "estimate":
            rain["networks"] = {"slow": {"path": str(self.root / "slow.csv"), "interval": "20min"}}
            rain["fields"] = {"model": {"files": str(self.root / "field.nc")}}
        return archive.settings(self.root, out, rain, quality=quality)

    @initialize(scans=st.sets(st.sampled_from(SCANS), min_size=3))
    def begin(self, scans):
        self.add(scans)
        self.set_gauges(0, 4, "abc")
        self.set_other_inputs(2, 4, 10.0)
        self.run(None)

    @rule(sums=st.integers(1, 2), maps=st.integers(1, 4), split=st.sampled_from([9.96, 10.0]))
    def set_other_inputs(self, sums, maps, split):
        archive.write_gauges(self.root, [20, 40][:sums], 2, "d", "slow.csv")
        archive.write_field(self.root, READINGS[:maps])
        archive.write_basins(self.root, split)

    @rule()
    def export(self):
        if list(self.out.glob("precipitation/*.nc")):
            path = self.root / "rain.zarr"
            try:
                batch.export(self.out, "precipitation", path)
            except qx.InputError as error:
                assert "has lost" in str(error)
                batch.export(self.out, "precipitation", path, overwrite=True)
            stored = batch.open_output(self.out, "precipitation")
            xr.testing.assert_equal(xr.open_zarr(path).reset_coords(), stored.reset_coords())

    @rule()
    def watch(self):
        if self.present:
            before, stop, seen = archive.contents(self.out, "**/*.nc"), threading.Event(), []
            time.sleep(0.02)
            with mock.patch.object(stop, "wait", lambda _: stop.set()):
                batch.watch(
                    self.config(), 0, every=0.001, stop=stop, show=seen.append, overwrite=True
                )
            assert batch.plan(self.config()).outputs == []
            self.check_nothing_is_lost(before, seen[0].written)

    @rule(scans=st.sets(st.sampled_from(SCANS), min_size=1, max_size=6))
    def add(self, scans):
        for scan in scans - self.present.keys():
            self.present[scan] = archive.write_scan(self.root, *scan)

    @rule(scans=st.sets(st.sampled_from(SCANS), min_size=1))
    def remove(self, scans):
        for scan in scans & self.present.keys():
            self.present.pop(scan).unlink()

    @rule(scan=st.sampled_from(SCANS), share=st.sampled_from([0, 0.3, 0.9]))
    def corrupt(self, scan, share):
        if path := self.present.pop(scan, None):
            path.write_bytes(path.read_bytes()[: int(share * path.stat().st_size)])

    @rule(
        first=st.integers(0, 3),
        count=st.integers(1, 4),
        ids=st.sampled_from(["ab", "abc", "bcd", "abcd"]),
    )
    def set_gauges(self, first, count, ids):
        self.read, self.ids = READINGS[first : first + count], ids
        archive.write_gauges(self.root, self.read, ids=ids)

    @rule(key=st.sampled_from(list(SETTINGS)), stop=st.none() | st.integers(0, 8))
    def change_a_setting(self, key, stop):
        self.chosen[key] = next(value for value in SETTINGS[key] if value != self.chosen[key])
        self.run(stop)

    @rule()
    def lose_the_ledger(self):
        shutil.rmtree(self.out / ".state", ignore_errors=True)

    @rule(stop=st.none() | st.integers(0, 8))
    def run(self, stop):
        before = archive.contents(self.out, "**/*.nc")
        try:
            plan = batch.plan(self.config())
        except qx.InputError:  # no file to start from, and so nothing to lose
            assert not self.present
            return
        assert archive.contents(self.out, "**/*.nc") == before
        write, calls = _work.to_netcdf, []

        def write_until_stopped(*arguments):
            if len(calls) == stop:
                raise Interrupted
            calls.append(write(*arguments))

        try:
            with mock.patch.object(_work, "to_netcdf", write_until_stopped):
                summary = batch.run(self.config(), 0, overwrite=True)
        except Interrupted:
            assert set(calls) <= set(plan.outputs)
        else:
            assert sorted(summary.written + summary.unchanged) == sorted(plan.outputs)
            assert summary.kept.keys() == plan.kept.keys()
            assert batch.plan(self.config()).outputs == []
        self.check_nothing_is_lost(before, calls)

    def inputs_now(self, name):
        """Worked out from what the files hold, not from what they record of their inputs."""
        stored = xr.load_dataset(self.out / name)
        minutes = (
            (stored.time.values[0] - archive.START.to_datetime64()) // (60 * 10**9)
            if "time" in stored
            else None
        )
        if name.startswith("ppi"):
            return {radar for radar in archive.SITES if radar in stored.radars}
        if name.startswith("precipitation") and int(minutes) in self.read:
            return set(self.ids)
        return set()

    def check_nothing_is_lost(self, before, written):
        after = archive.contents(self.out, "**/*.nc")
        for name in (path.relative_to(self.out).as_posix() for path in written):
            self.made_from[after[name]] = self.inputs_now(name)
        for name, content in before.items():
            if content not in after.values():
                replacement = after["/".join(name.split("/")[-2:])]
                assert self.made_from[replacement] >= self.made_from[content], name

    def teardown(self):
        try:
            self.add(set(SCANS))
            self.set_gauges(0, 4, "abcd")
            self.set_other_inputs(2, 4, 10.0)
            self.run(None)
            self.export()
            batch.run(self.config("clean"), 0)
            archive.assert_same_archive(
                self.out,
                self.root / "clean",
                ["ppi", "precipitation", "sums_20min", "maxima_20min"],
            )
            tables = [archive.contents(self.root / name, "*.csv") for name in ("out", "clean")]
            assert tables[0] == tables[1]
        finally:
            shutil.rmtree(self.root)


def test_no_history_loses_or_degrades_a_result():
    limits = hypothesis.settings(
        max_examples=6,
        stateful_step_count=12,
        deadline=None,
        database=None,
        suppress_health_check=list(hypothesis.HealthCheck),
        phases=[hypothesis.Phase.generate],
    )
    end = time.monotonic() + float(os.environ.get("QPE_XR_SOAK_SECONDS", 0))
    seed = first = int(os.environ.get("QPE_XR_SOAK_SEED", 0))
    while seed == first or time.monotonic() < end:
        run_state_machine_as_test(hypothesis.seed(seed)(lambda: History()), settings=limits)
        seed += 1
    print(f"{6 * (seed - first)} histories")


def test_superseded_rain_stays_if_its_replacement_has_as_many_but_other_gauges():
    history = History()
    history.begin(set(SCANS))
    history.run(None)
    history.set_gauges(0, 4, "bcd")
    history.change_a_setting("method", None)
    assert len(list(history.out.glob("superseded/1/precipitation/*.nc"))) == 4
    history.teardown()


def test_the_dry_run_knows_that_no_scan_meets_a_reading():
    history = History()
    history.begin(set(SCANS) - {("east", 32)})
    history.set_gauges(3, 1, "abcd")
    history.change_a_setting("r_min", None)
    assert batch.open_output(history.out, "precipitation")["status"].all()  # none is final
    history.teardown()
