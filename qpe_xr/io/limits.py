"""Sizes beyond which a radar file's header is taken to be wrong. All are far above real use."""

from collections.abc import Sequence

from .._core.errors import InputError

MAX_FILE_BYTES = 2**31
MAX_SWEEPS = 500
MAX_RAYS = 36_000
MAX_GATES = 100_000
MAX_SWEEP_BINS = 50_000_000
MAX_VOLUME_VALUES = 1_000_000_000
MAX_RANGE = 2_000_000.0


def check_sweep(rays: int, gates: int, far_range: float) -> None:
    if not (1 <= rays <= MAX_RAYS and 2 <= gates <= MAX_GATES and rays * gates <= MAX_SWEEP_BINS):
        raise InputError(
            f"a sweep claims {rays:,} rays of {gates:,} gates; the limits are {MAX_RAYS:,} rays, "
            f"2 to {MAX_GATES:,} gates and {MAX_SWEEP_BINS:,} bins"
        )
    if not 0 < far_range <= MAX_RANGE:
        raise InputError(
            f"a sweep claims a range of {far_range / 1000:,.0f} km; the limit is "
            f"{MAX_RANGE / 1000:,.0f} km"
        )


def check_volume(values_per_sweep: Sequence[int]) -> None:
    if len(values_per_sweep) > MAX_SWEEPS or sum(values_per_sweep) > MAX_VOLUME_VALUES:
        raise InputError(
            f"it claims {len(values_per_sweep):,} sweeps of {sum(values_per_sweep):,} values in "
            f"all; the limits are {MAX_SWEEPS} sweeps and {MAX_VOLUME_VALUES:,} values"
        )
