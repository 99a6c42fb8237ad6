"""Each public call lists its parameters and its result, and its examples run."""

import doctest
import inspect
from typing import Any

import matplotlib.pyplot as plt
import pytest
from numpydoc.docscrape import NumpyDocString

import qpe_xr as qx
from qpe_xr._precipitation.products.accessor import RainAccessor
from qpe_xr._prepare import QualityAccessor

CALLS = {
    f"{module.__name__}.{name}": getattr(module, name)
    for module in (qx, qx.batch, qx.plot, qx.report, qx.samples, qx.verification)
    for name in module.__all__
    if inspect.isfunction(getattr(module, name))
} | {
    f"{prefix}.{name}": getattr(accessor(None), name)
    for prefix, accessor in (("qi", QualityAccessor), ("qprec", RainAccessor))
    for name, method in vars(accessor).items()
    if name[0] != "_" and method.__module__.startswith("qpe_xr")
}


@pytest.mark.parametrize("name", CALLS)
def test_parameters_and_result_are_described(name):
    signature, text = inspect.signature(CALLS[name]), NumpyDocString(inspect.getdoc(CALLS[name]))
    described = {
        part.strip("* "): one for one in text["Parameters"] for part in one.name.split(",")
    }
    assert described.keys() == signature.parameters.keys()
    for key, parameter in signature.parameters.items():
        assert described[key].desc, key
        if parameter.default is not parameter.empty:
            assert "default" in described[key].type or "optional" in described[key].type, key
        assert parameter.annotation not in (Any, parameter.empty), key
    assert text["Summary"] and (text["Returns"] or signature.return_annotation is None)


@pytest.fixture(scope="module")
def names(network, volumes):
    series = qx.open_volumes(network.directory / "radar/*.h5", engine="direct")
    grid, gauges = qx.grid_covering(volumes, 8000), qx.open_gauges(network.gauges)
    radar = qx.composite(series, grid, "ppi", step="5min")
    found = {"qx": qx, "network": network, "volumes": volumes, "volume": volumes[0], "grid": grid}
    return found | {"gauges": gauges, "radar": radar, "rain": qx.estimate(radar, gauges)}


@pytest.mark.parametrize("name", [name for name, call in CALLS.items() if ">>>" in call.__doc__])
def test_examples_run(name, names, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    example = doctest.DocTestParser().get_doctest(
        inspect.getdoc(CALLS[name]), dict(names), name, None, 0
    )
    result = doctest.DocTestRunner().run(example)
    plt.close("all")
    assert result.attempted and not result.failed
