"""``engine="qpe_xr"`` of xarray. xarray imports this module at its start, so it stays light."""

from typing import TYPE_CHECKING

import xarray as xr
from xarray.backends import BackendEntrypoint

if TYPE_CHECKING:
    from ._io.transport import Paths

# The usual arguments of xarray's readers.
_ALWAYS_DONE = ("mask_and_scale", "decode_times")
_OF_NO_EFFECT = ("decode_coords", "decode_timedelta", "concat_characters", "use_cftime")


class RadarBackend(BackendEntrypoint):
    """It guesses no file, so that it takes none from another engine."""

    description = "Weather radar volumes of any format, as qpe_xr.open_volume reads them"
    supports_groups = True
    open_dataset_parameters = ("filename_or_obj", "drop_variables", "group", "mask_and_scale")

    def open_dataset(  # type: ignore[override]
        self, filename_or_obj: "Paths", *, group: str | None = None, **options: object
    ) -> xr.Dataset:
        """One sweep; the lowest if no ``group`` is named."""
        return self.open_datatree(filename_or_obj, group=group or "sweep_0", **options).to_dataset()

    def open_datatree(  # type: ignore[override]
        self, filename_or_obj: "Paths", **options: object
    ) -> xr.DataTree:
        return xr.DataTree.from_dict(self.open_groups_as_dict(filename_or_obj, **options))

    def open_groups_as_dict(  # type: ignore[override]
        self, filename_or_obj: "Paths", **options: object
    ) -> dict[str, xr.Dataset]:
        from ._core.errors import InputError
        from ._io.radar import open_groups

        asked = {key: options.pop(key, None) for key in (*_ALWAYS_DONE, *_OF_NO_EFFECT)}
        for key in (key for key in _ALWAYS_DONE if asked[key] is False):
            raise InputError(f"engine='qpe_xr' always decodes a volume; leave out {key}=False")
        return open_groups(filename_or_obj, **options)  # type: ignore[arg-type]
