"""The methods that a step can use by name, and where each comes from."""

from collections.abc import Callable, Mapping, Sequence
from functools import partial
from typing import Annotated, Any, NamedTuple

import xarray as xr

from .._core.error_scale import ERROR_ATTRS
from .._core.errors import require_choice
from .._core.reflectivity import MARSHALL_PALMER
from .._core.settings import Setting
from .._core.types import Duration
from .._io.grids import Terrain
from .._precipitation.baselines import BASELINES
from .._precipitation.products import FASTEST, TILE
from .._precipitation.rates import HAIL_CAP, MOMENTS, with_rates
from .._products.composite import PRODUCTS
from .._products.kinds import CORRECTION_LIMITS
from .._products.merge import METHODS as MERGES
from .._products.profile import with_freezing_level
from .._quality import error_sources, wradlib_methods
from .._quality.accessor import INDICES
from .._quality.attenuation import corrected_for_gases
from .._quality.bands import BANDS
from .._quality.climatology import Clutter, open_clutter_map, with_clutter_map
from .._quality.echo import VELOCITY_NAMES
from .._quality.freezing_level import FreezingLevel
from .._quality.index import takes_volume, whole_volume
from .._quality.phase import PHASE_NAMES
from .needs import EVERYTHING, Needs, of_sweep, of_volume

Bands = str | Mapping[str, str] | None
POLAR = "polar"  # the role of any step that takes sweeps; each other role is its step's name
ROLES = (POLAR, "rate", "profile", "product", "merge", "motion", "adjust")
PAPER, OURS = "meri2018", "ours"

_Relation = Annotated[
    Sequence[float] | str, Setting("a and b of Z = a R^b", "Marshall–Palmer, as in Py-ART")
]
_HailCap = Annotated[float, Setting("dBZ", "CSU_RadarTools", 0, 120)]
_ON_BRIGHT_BANDS = "ours; set on the 13 volumes of benchmarks/aloft.py"


class Method(NamedTuple):
    """``function`` has the settings as its arguments. ``words`` tell a reader what was done."""

    function: Callable[..., Any]
    words: str
    references: tuple[str, ...] = ()  # keys of references.bib; without any, it is our own
    needs: Needs = Needs()


def is_built_in(function: object) -> bool:
    return str(getattr(function, "__module__", "")).startswith("qpe_xr.")


def require_bands(given: Bands) -> Bands:
    for band in given.values() if isinstance(given, Mapping) else [given] * (given is not None):
        require_choice("band", str(band).upper(), BANDS)
    return given


def _known_clutter(
    sweep: xr.Dataset, clutter: Clutter | None = None, dem: Terrain | None = None
) -> xr.Dataset:
    if clutter is None:
        return sweep
    return with_clutter_map(sweep, open_clutter_map(clutter), True, dem, **ERROR_ATTRS)


@whole_volume
def _blended_rate(
    found: Sequence[xr.Dataset],
    band: str | None = None,
    dem: Terrain | None = None,
    relation: _Relation = MARSHALL_PALMER,
    hail_cap: _HailCap = HAIL_CAP,
    polarimetric: Annotated[bool, Setting("", "relations of Py-ART and CSU_RadarTools")] = True,
) -> list[xr.Dataset]:
    """At X and C band, giving back the attenuation is the work of a step of its own."""
    is_used = polarimetric and band is not None
    return with_rates(found, band, relation, hail_cap, None, dem, is_used, band == "S")


@whole_volume
def _rain_rate(
    found: Sequence[xr.Dataset],
    band: str | None = None,
    dem: Terrain | None = None,
    freezing_level: FreezingLevel | None = None,
    relation: _Relation = MARSHALL_PALMER,
    hail_cap: _HailCap = HAIL_CAP,
) -> list[xr.Dataset]:
    return with_rates(found, band, relation, hail_cap, freezing_level, dem)


def _profile(
    lowest: Annotated[float, Setting("dB", _ON_BRIGHT_BANDS, -30, 0)] = CORRECTION_LIMITS[0],
    highest: Annotated[float, Setting("dB", _ON_BRIGHT_BANDS, 0, 30)] = CORRECTION_LIMITS[1],
) -> None: ...


def _motion(
    fastest: Annotated[float, Setting("m/s", "ours; faster than any storm", 1, 100)] = FASTEST,
    tile: Annotated[float, Setting("m", "ours; the size of a system of showers", 5e3, 1e6)] = TILE,
) -> None: ...


def _estimate(
    check: Annotated[bool, Setting("", "ours; qx.check_gauges")] = True,
    window: Annotated[Duration | None, Setting("duration", "none: one bias for all times")] = None,
) -> None: ...


def _paper(check: Annotated[bool, Setting("", "ours; the paper has no check")] = False) -> None: ...


def _no_settings() -> None: ...


_FALSE_ECHO = (
    "Clutter, interference, speckle, birds and insects were removed by one decision for each patch "
    "of 1° by 1 km, from the echo's depth, texture and shape and, where the radar had them, from "
    "velocity, RHOHV and TH"
)
_WHOLE_SWEEP = Needs(upper_sweeps=False)
_RATES: dict[str, Callable[..., Any]] = {"blend": _blended_rate, "rain_rate": _rain_rate}
_METHODS: dict[str, dict[str, Method]] = {
    POLAR: {
        "known_clutter": Method(
            _known_clutter, "Bins that a map marks as clutter were filled", needs=of_sweep()
        ),
        "false_echo": Method(
            error_sources.without_false_echo, _FALSE_ECHO, needs=of_volume("RHOHV", *VELOCITY_NAMES)
        ),
        "two_way_blockage": Method(
            error_sources.with_blockage,
            "Blockage by terrain was corrected for a Gaussian beam",
            needs=of_sweep(),
        ),
        "gases": Method(corrected_for_gases, "The loss in gases was corrected", needs=of_sweep()),
        "freezing_level": Method(
            with_freezing_level,
            "The freezing level was taken from the bright band, unless given",
            needs=of_volume("RHOHV"),
        ),
        "rain_attenuation": Method(
            error_sources.with_attenuation,
            "Attenuation in rain was corrected from the differential phase or, without a sound "
            "one, gate by gate under constraints",
            ("jacobi2016",),
            of_sweep("RHOHV", *PHASE_NAMES),
        ),
        "beam_errors": Method(
            error_sources.with_beam_errors,
            "The error of each bin was forecast from the height and the width of the beam",
            needs=of_volume(),
        ),
        "gabella": Method(
            wradlib_methods.gabella,
            "Clutter was removed by wradlib's filter of echo continuity",
            ("gabella2002", "wradlib"),
            _WHOLE_SWEEP,
        ),
        "wradlib_attenuation": Method(
            wradlib_methods.constrained_attenuation,
            "Attenuation was corrected by wradlib's constrained gate-by-gate method",
            ("jacobi2016", "wradlib"),
            _WHOLE_SWEEP,
        ),
    },
    "rate": {
        use: Method(
            function,
            "The rain rate was taken from Z and, where they were sound, from ZDR and the phase",
            ("pyart", "csu_radartools", "diederich2015"),
            of_volume(*MOMENTS),
        )
        for use, function in _RATES.items()
    },
    "profile": {
        "vertical_profile": Method(
            _profile, "Each sweep was corrected to the ground by its volume's vertical profile"
        )
    },
    "product": {
        use: Method(
            kind,
            f"Each radar was mapped to the grid as the product '{use}'",
            (PAPER,) * (use != "surface"),
        )
        for use, kind in PRODUCTS.items()
    },
    "merge": {
        use: Method(
            _no_settings, f"The radars were merged by {how}", (PAPER,) * (use == "weighted")
        )
        for use, how in zip(
            MERGES,
            (
                "a mean weighted by their quality",
                "a mean weighted by the inverse square of their expected error",
                "taking the one of best quality",
                "taking the nearest",
                "taking the highest value",
            ),
            strict=True,
        )
    },
    "motion": {
        "advection": Method(_motion, "Between scans, the rain was moved along its estimated motion")
    },
    "adjust": {
        "estimate": Method(
            _estimate,
            "The radar's bias was removed, its residuals at the gauges were kriged, and the "
            "uncertainty was learnt from leave-one-out errors",
        ),
        "paper": Method(
            _paper, "The field was calibrated by the gauges, and converted to rain", (PAPER,)
        ),
    }
    | {
        use: Method(_no_settings, f"The rain was {words}")
        for use, words in zip(
            BASELINES,
            (
                "left as the radar gave it",
                "scaled to the gauges by one factor for each interval",
                "interpolated from the gauges alone, by inverse distance",
                "corrected by its errors at the gauges, interpolated by inverse distance",
                "kriged from the gauges, with the radar as external drift",
            ),
            strict=True,
        )
    },
}
_PAPER_INDICES = (
    "constant distance similarity blockage height cloud_type cloud_top time average total"
)
# Of the settings of indices and products, whose signatures are those of public calls.
UNITS = {
    name: unit
    for unit, names in {
        "m": "r_min r_max h_max margin tolerance length depth height thickness",
        "dB": "threshold contrast pia_max",
        "degrees": "max_width elevation",
        "bins": "window",
        "duration": "dt_max max_age",
        "0 to 1": "value block_max remove_below replace_below min_quality missing",
    }.items()
    for name in names.split()
}


def methods_for(role: str) -> dict[str, Method]:
    """By name. Every ``qi`` method can be a polar step, also one that a user has registered."""
    if role != POLAR:
        return _METHODS[role]
    return _METHODS[POLAR] | {name: _index(name, index) for name, index in INDICES.items()}


def _index(name: str, index: Callable[..., Any]) -> Method:
    rated = partial(Method, index, f"The bins were weighted by the index '{name}'")
    if name == "from_variable" or not is_built_in(index):
        return rated(needs=EVERYTHING)
    # ``average`` keeps its sweeps for later slots, whose products may be others.
    needs = Needs() if name == "average" or takes_volume(index) else _WHOLE_SWEEP
    if name == "attenuation":
        return rated(("jacobi2016",), needs)
    return rated((PAPER,) * (name in _PAPER_INDICES.split()), needs)
