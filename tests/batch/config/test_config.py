import pytest

import qpe_xr as qx
from qpe_xr import batch

RAIN = '[precipitation]\ninput = "cappi"\ngauges = "gauges.csv"\n'


@pytest.mark.parametrize(
    ("old", "new", "cause"),
    [
        ("resolution", "resolutoin", "did you mean 'resolution'"),
        ("[products]", "[product]", "did you mean 'products'"),
        ("similarity", "similarty", "did you mean 'similarity'"),
        ("correct =", "corect =", "did you mean 'correct'"),
        ("height =", "heigth =", "did you mean 'height'"),
        ("correct = true", 'correct = "false"', "true or false"),
        (
            "similarity = {}",
            "similarity = { window = 4 }",
            "quality.similarity: window must be an odd",
        ),
        ("similarity = {}", "average = { history = 3 }", "name the indices"),
        ("cmax = {}", '"../up" = { product = "cmax" }', "cannot name"),
        ("cmax = {}", "cmax = true", "products.cmax: should be a table"),
        ('"5min"', '"5"', "no unit"),
        ('dem = "terrain.tif"', "", "needs terrain"),
        ("terrain.tif", "none.tif", "no such terrain file"),
        ("[output]", RAIN.replace("cappi", "capi") + "[output]", "did you mean 'cappi'"),
        ("[radars]", "version = 2\n[radars]", "upgrade"),
        ('"radar/*.h5"', '"radar\\x.h5"', "write paths with /"),
    ],
)
def test_mistakes_are_named_before_any_work(config, edit, old, new, cause):
    edit(old, new)
    with pytest.raises(qx.InputError, match=f"config.toml: .*{cause}"):
        batch.run(config, workers=0)
    assert not (config.parent / "out").exists()


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "cp1252"])
def test_configs_as_editors_save_them(config, encoding):
    plain = batch.load_config(config)
    config.write_bytes(f"# Météo\n{config.read_text()}".replace("\n", "\r\n").encode(encoding))
    assert batch.load_config(config) == plain


def test_the_template_works_with_every_comment_taken_in(config):
    path = batch.write_template(config.parent / "new.toml")
    assert batch.plan(path).pending == 6
    lines = path.read_text().splitlines()
    path.write_text("\n".join([lines[0], *(line.removeprefix("# ") for line in lines[1:])]))
    assert batch.load_config(path).precipitation.offset == "6h"
    with pytest.raises(qx.InputError, match="exists already"):
        batch.write_template(path)


def test_a_plan_shows_radars_slots_and_gaps_and_writes_nothing(config):
    for path in [
        *config.parent.glob("radar/*T001[05]00*"),
        *config.parent.glob("radar/simeast*T0030*"),
    ]:
        path.unlink()
    plan = batch.plan(config)
    assert plan.radars == {"simeast": 3, "simnorth": 4, "simwest": 4}
    assert "2024-06-01T00:10:00Z to 2024-06-01T00:15:00Z" in str(plan)
    assert not (config.parent / "out").exists()
