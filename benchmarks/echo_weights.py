"""Fit the weights of the signs of false echo, and score them on radars that were left out.

The labels are regions of real volumes, model-labelled from their pictures, and RHOHV where a radar
has it; RHOHV is then hidden from the fit. Simulated rain is also laid over the dry volumes. The
storms of De Bilt are not used. It prints the table for ``qpe_xr/_quality/echo/weights.py``.
"""

import warnings
from pprint import pformat

import numpy as np
import pandas as pd
from echo_cases import CASES, FALSE, WET, by_rhohv
from scipy import ndimage, optimize
from workload import data

import qpe_xr as qx
from qpe_xr._geometry.scan import Scan
from qpe_xr._products.radar import each_radar
from qpe_xr._quality.echo import Moments, Patches, decision, moment_arrays, removal
from qpe_xr._quality.echo.weights import SET_BY_HAND, WEIGHTS

DRY, SAMPLES, FOLDS = -32.0, 500, 5
TERMS = [(kind, name) for kind, own in WEIGHTS.items() for name in own if name not in SET_BY_HAND]
# How much each form of a volume counts. Losing rain counts twice as much as keeping false echo.
FORMS = {"whole": 1, "Z alone": 0.5, "lone sweep": 0.4, "under rain": 0.5, "beside storms": 0.5}
SHRINKING, WRONG_LABELS = 0.02, 0.003


def moments_of(files):
    sweeps = [one for one in next(each_radar(qx.open_volume(files))).sweeps if one.elevation[0] < 8]
    starts = np.array([one.time.values.min() for one in sweeps])
    seconds = (starts - starts[0]) / np.timedelta64(1, "s")
    found = zip(sweeps, seconds, strict=True)
    return [Moments(Scan.of(one), late, **moment_arrays(one)) for one, late in found], starts[0]


def simulated(scan, form, seed):
    """dBZ of light, widespread rain, or of thirty cells of any size, strength and depth."""
    random, turn = np.random.default_rng(seed), np.radians(scan.rays.unsort(scan.rays.azimuths))
    x, y = (part(turn)[:, None] * scan.distances / 1000 for part in (np.sin, np.cos))
    km = (scan.heights - scan.site.altitude) / 1000
    if form == "under rain":
        cells = ndimage.gaussian_filter(random.normal(size=(300, 300)), 2, mode="wrap")
        cells = ndimage.map_coordinates(
            cells / cells.std(), [y / 2, x / 2], order=1, mode="grid-wrap"
        )
        dbz = 18 + 5 * cells - 6 * np.maximum(km - random.uniform(1, 3), 0)
    else:
        dbz = np.full(x.shape, -99.0)
        for _ in range(30):
            place, angle = (
                random.uniform(10, 200) * np.exp(2j * np.pi * random.random()),
                random.random() * np.pi,
            )
            apart = (x + 1j * y - place) * np.exp(1j * angle)
            short = np.hypot(np.exp(random.uniform(0, 2)), abs(place) / 60)
            inside = (apart.real / short / random.uniform(1, 4)) ** 2 + (apart.imag / short) ** 2
            aloft = 6 * np.maximum(km - random.uniform(1, 6), 0)
            dbz = np.maximum(dbz, random.uniform(30, 58) - 30 * inside - aloft)
    noise = np.random.default_rng([seed, int(100 * scan.elevation + 500)]).normal(0, 1.5, x.shape)
    return np.where(dbz > 5, dbz + noise, DRY).astype("f4")


def rows_of(name, sweeps, time, label, form, weights):
    """Patches that are drawn by their rain, with their signs and labels."""
    seed, given = sum(name.encode()), sweeps[:1] if form == "lone sweep" else sweeps
    shown = [one._replace(rhohv=None) if form == "whole" else Moments(*one[:3]) for one in given]
    added = (
        [simulated(one.scan, form, seed) for one in given]
        if form.endswith(("rain", "storms"))
        else []
    )
    for number, rain in enumerate(added):
        shown[number] = shown[number]._replace(dbz=np.maximum(shown[number].dbz, rain))
    shown = [removal.without_cuts(one) for one in shown]
    patches, random = Patches.of([one.scan for one in given]), np.random.default_rng(seed)
    for number, verdict in enumerate(
        decision.judge(shown, time, weights=weights, with_signs=True)[:4]
    ):
        sweep, echo = given[number], verdict.echo
        rings = np.s_[: len(echo.mean)]
        km, own = patches.distances[rings, None] / 1000, patches.summary(sweep.scan, sweep.dbz)
        rhohv = decision._on_patches(patches, [sweep])[1][0]
        place = pd.Series(
            {
                "azimuth": np.arange(0.5, 360),
                "km": km,
                "dbz": own.peak[rings],
                "elevation": sweep.scan.elevation,
                "rhohv": rhohv is not None and rhohv[rings],
            }
        )
        labels = np.full(echo.mean.shape, "", object)
        for kind, where in label(place).items():
            labels[np.broadcast_to(where, labels.shape)] = kind
        if added:
            rain = patches.summary(sweep.scan, added[number]).peak[rings]
            is_clear = ndimage.maximum_filter(rain, 15) == DRY
            labels[~is_clear & ((labels != "clutter") | (own.peak[rings] < rain + 10))] = ""
            labels[rain > np.maximum(own.peak[rings] + 3, 10)] = WET
        rain = np.minimum((10 ** (echo.mean / 10) / 200) ** 0.625, 10) ** 0.7
        worth = np.nan_to_num(rain * echo.cover * np.sqrt(km)) * (echo.peak > 0) * (km < 240)
        for kind in sorted(set(labels[worth > 0]) - {""}):
            places = np.flatnonzero((worth > 0) & (labels == kind))
            shares, count = worth.ravel()[places].astype(float), min(SAMPLES, places.size)
            drawn = random.choice(places, count, p=shares / shares.sum())
            signs = verdict.signs | {"dbz": echo.peak, "prior": 1}
            yield pd.DataFrame(
                {k: np.broadcast_to(v, worth.shape).flat[drawn] for k, v in signs.items()}
            ).assign(
                case=name,
                form=form,
                label=kind,
                worth=shares.sum() / count * (0.35 if number else 1),
            )


def table_of(volumes, weights):
    parts = []
    for name, (radar, label, (sweeps, time)) in volumes.items():
        is_dry = label is not by_rhohv and WET not in label(
            pd.Series(0, ["azimuth", "km", "dbz", "elevation"])
        )
        for form in list(FORMS)[: 5 if is_dry else 3 if len(sweeps) > 1 else 1]:
            parts += [
                part.assign(radar=radar)
                for part in rows_of(name, sweeps, time, label, form, weights)
            ]
    table = pd.concat(parts, ignore_index=True).fillna(0)
    table["is_false"] = table.label != WET
    total = table.groupby(["case", "form", "is_false"]).worth.transform("sum")
    share = table.worth / total * np.sqrt(np.minimum(total / 3000, 1))
    return table.assign(counts=share * table.form.map(FORMS) * (2 - table.is_false))


def odds_of(table):
    """The signs, and the call that gives each kind's odds for a list of weights."""
    signs = table[[name for _, name in TERMS]].to_numpy("f4")
    kinds = np.array([[kind == own for own, _ in TERMS] for kind in WEIGHTS], "f4")
    by_hand = np.array([[own.get(name, 0) for name in SET_BY_HAND] for own in WEIGHTS.values()])
    fixed = (by_hand @ table.reindex(columns=SET_BY_HAND, fill_value=0).to_numpy().T).astype("f4")
    return (
        signs,
        kinds,
        lambda fitted: np.exp(np.minimum((kinds * fitted.astype("f4")) @ signs.T + fixed, 30)),
    )


def fit(table):
    """By maximum likelihood. Each weight keeps its physical sign, and shrinks towards 0.

    The priors are under even odds: without evidence, echo is precipitation.
    """
    signs, kinds, odds_for = odds_of(table)
    start = np.array([WEIGHTS[kind][name] for kind, name in TERMS])
    is_sign = np.array([name != "prior" for _, name in TERMS])
    counts, is_false = table.counts.to_numpy("f4"), table.is_false.to_numpy()
    # A label names the likeliest kind only.
    fitting = np.array(
        [
            np.where(table.label.isin([kind, FALSE]), 1, 0.3 if kind == "speckle" else 0.03)
            for kind in WEIGHTS
        ],
        "f4",
    )

    def loss(fitted):
        odds = odds_for(fitted)
        total, right = 1 + odds.sum(axis=0), np.where(is_false, (odds * fitting).sum(axis=0), 1)
        chance = right / total
        slopes = (
            counts
            * chance
            / (chance + WRONG_LABELS)
            * odds
            * (1 / total - fitting * is_false / right)
        )
        return (
            SHRINKING * fitted**2 @ is_sign
            - (counts * np.log(chance + WRONG_LABELS)).sum(dtype=float),
            2 * SHRINKING * fitted * is_sign + (slopes @ signs * kinds).sum(axis=0),
        )

    bounds = [
        (None, -1) if not own else (0.1, None) if w > 0 else (None, -0.1)
        for w, own in zip(start, is_sign, strict=True)
    ]
    return optimize.minimize(loss, start, jac=True, method="L-BFGS-B", bounds=bounds).x


def mistakes(table):
    """The share of each case's rain that is removed, and of its false echo that stays."""
    table, radars = table.copy(), table.radar.unique()
    for fold in range(FOLDS):
        out = table.radar.isin(radars[fold::FOLDS])
        table.loc[out, "odds"] = odds_of(table[out])[2](fit(table[~out])).sum(axis=0)
    cost = np.exp(np.interp(table.dbz, decision._COST_DBZ, (0, decision._COST_LOG_ODDS)))
    table["wrong"] = table.worth * ((table.odds > cost) != table.is_false)
    sums = table.groupby(["is_false", "case", "form"])[["wrong", "worth"]].sum()
    return (
        (sums.wrong / sums.worth).unstack().rename({False: "rain removed", True: "false echo kept"})
    )


if __name__ == "__main__":
    warnings.simplefilter("ignore")
    volumes = {
        f"{files[0].parent.name[:8]}/{files[0].name[:28]}": (
            radar or files[0].name.removeprefix("pvol_")[:5],
            label,
            moments_of(files),
        )
        for pattern, radar, label in CASES
        for files in ([data(pattern)] if radar else [[path] for path in data(pattern)])
    }
    # The signs of a sweep depend on what was removed above it, so repeat until the table stays.
    table = table_of(volumes, WEIGHTS)
    weights = {kind: dict(own) for kind, own in WEIGHTS.items()}
    for (kind, name), weight in zip(TERMS, fit(table), strict=True):
        weights[kind][name] = round(float(weight), 1)
    print("WEIGHTS =", pformat(weights, sort_dicts=False))
    shares = mistakes(table)
    print(
        "With whole radars left out:",
        shares[shares.max(axis=1) > 0.05].round(2).to_string(),
        sep="\n",
    )
    print(shares.groupby(level=0).agg(["mean", "median"]).round(3).T.to_string())
