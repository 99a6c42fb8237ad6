"""``engine="qpe_xr"`` of xarray. xarray imports this module at its start, so it stays light."""

from collections.abc import Collection, Iterable, Mapping
from typing import TYPE_CHECKING

import xarray as xr
from xarray.backends import BackendEntrypoint

if TYPE_CHECKING:
    from ._io.radar import SiteLike
    from ._io.transport import Paths


class RadarBackend(BackendEntrypoint):
    """It guesses no file, so that it takes none from another engine."""

    description = "Weather radar volumes of any format, as qpe_xr.open_volume reads them"
    supports_groups = True

    def open_dataset(  # type: ignore[override]
        self,
        filename_or_obj: "Paths",
        *,
        drop_variables: str | Iterable[str] | None = None,
        group: str | None = None,
        reflectivity: str | None = None,
        moments: Collection[str] | None = None,
        site: "SiteLike" = None,
        storage_options: Mapping[str, object] | None = None,
    ) -> xr.Dataset:
        """One sweep; the lowest if no ``group`` is named."""
        return self.open_datatree(
            filename_or_obj,
            drop_variables=drop_variables,
            group=group or "sweep_0",
            reflectivity=reflectivity,
            moments=moments,
            site=site,
            storage_options=storage_options,
        ).to_dataset()

    def open_datatree(  # type: ignore[override]
        self, filename_or_obj: "Paths", **options: object
    ) -> xr.DataTree:
        return xr.DataTree.from_dict(self.open_groups_as_dict(filename_or_obj, **options))

    def open_groups_as_dict(  # type: ignore[override]
        self, filename_or_obj: "Paths", **options: object
    ) -> dict[str, xr.Dataset]:
        from ._io.radar import open_groups

        return open_groups(filename_or_obj, **options)  # type: ignore[arg-type]
