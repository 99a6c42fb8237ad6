"""``qpe-xr compare``: ``verification.compare`` on the inputs of a config."""

from collections.abc import Sequence
from pathlib import Path
from typing import Any

import numpy as np

import qpe_xr as qx

from .._core.atomic import atomic_path, output_path
from .._core.errors import InputError, require_choice

_SHOWN = ["rmse", "mae", "bias", "crps", "rmse_ratio", "rmse_ratio_low", "rmse_ratio_high"]


def write_comparison(
    config: Path, others: Sequence[Path], outputs: Sequence[Path], **options: Any
) -> str:
    outputs = [output_path(output) for output in outputs]
    for output in outputs:
        require_choice("ending of --output", output.suffix.lower(), (".csv", ".nc", ".png"))
        if not output.absolute().parent.is_dir():
            raise InputError(f"{output}: its folder does not exist")
        if output.resolve() in [other.resolve() for other in others]:
            raise InputError(f"{output}: is one of the inputs; name another output")
    table = qx.verification.compare_config(config, {str(one): one for one in others}, **options)
    for output in outputs:
        with atomic_path(output) as scratch:
            if output.suffix.lower() == ".png":
                panel = np.ravel(np.array(qx.plot.comparison(table)))[0]
                panel.figure.savefig(scratch, format="png", dpi=150)
            elif output.suffix.lower() == ".csv":
                table.to_dataframe().to_csv(scratch)
            else:
                table.to_netcdf(scratch, engine="h5netcdf")
    return table[[*_SHOWN, "n", "verdict"]].to_dataframe().to_string(float_format="{:.3f}".format)
