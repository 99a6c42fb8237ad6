"""``Chain``: the steps from sweeps to rain, in their order."""

import html
import os
import textwrap
from collections.abc import Iterable, Mapping
from dataclasses import replace
from pathlib import Path
from typing import Any, TypeAlias

import pandas as pd

from .._core.errors import InputError, suggestion
from .._core.provenance import chain_text, recorded_steps
from .._core.settings import recorded
from .._core.types import PathLike
from . import storing
from .library import POLAR, ROLES
from .references import cited
from .step import Function, Step, naming

_RANKS = {role: max(rank, 1) for rank, role in enumerate(ROLES)}  # the rate is a polar step too
_NEEDED = ("product", "merge")
_DEFAULT: dict[str, tuple[str, dict[str, Any]]] = {
    "clutter_map": ("known_clutter", {}),
    "false_echo": ("false_echo", {}),
    "blockage": ("two_way_blockage", {}),
    "gases": ("gases", {}),
    "freezing_level": ("freezing_level", {}),
    "attenuation": ("rain_attenuation", {}),
    "beam": ("beam_errors", {}),
    "rate": ("blend", {}),
    "profile": ("vertical_profile", {}),
    "product": ("surface", {"variable": "RATE"}),
    "merge": ("precision", {}),
    "motion": ("advection", {}),
    "adjust": ("estimate", {}),
}
_PAPER: dict[str, tuple[str, dict[str, Any]]] = {
    "distance": ("distance", {}),
    "blockage": ("blockage", {"correct": True}),
    "similarity": ("similarity", {}),
    "product": ("cappi", {"height": 2000.0, "pseudo": True}),
    "merge": ("weighted", {}),
    "adjust": ("paper", {}),
}


class Chain:
    """The steps from radar sweeps to rain. Each has a name, a method and settings.

    Start from ``Chain.default()``, ``Chain.paper()`` or ``Chain.load``. A chain never changes:
    each method returns a new one. Print it for a table of its steps.

    Examples
    --------
    >>> mine = qx.Chain.default().without("attenuation").set("rate", relation=(300, 1.4))
    >>> rain = qx.rain(volumes, grid, chain=mine)
    >>> qx.Chain.of(rain) == mine
    True
    """

    __slots__ = ("_steps",)
    _steps: tuple[Step, ...]

    def __init__(self, steps: Iterable[Step]) -> None:
        self._steps = tuple(steps)

    @classmethod
    def default(cls) -> "Chain":
        """Give the best chain that we know.

        Returns
        -------
        Chain
            It removes false echo, corrects the echo to the ground, weighs the radars by their
            expected error, follows the motion, and adjusts the rain to any gauges.
        """
        return cls(Step.of(name, *own) for name, own in _DEFAULT.items())

    @classmethod
    def paper(cls) -> "Chain":
        """Give qRad and qPrec as published, with the three indices of the paper's Figure 6.

        Returns
        -------
        Chain
            Distance, blockage and similarity weigh a CAPPI at 2 km, which gauges calibrate.
            Without terrain, blockage is left out; without gauges, rain is Marshall–Palmer's.

        References
        ----------
        Méri, Jurašek, Kaňák and Okon (2018), ``meri2018`` in references.bib.
        """
        return cls(Step.of(name, *own) for name, own in _PAPER.items())

    @classmethod
    def of(cls, product: object) -> "Chain":
        """Read the chain that made a product. This imports nothing, and runs nothing.

        Parameters
        ----------
        product : Dataset, DataArray, DataTree, DataFrame or path
            Rain, a sum, a table of catchments or a prepared volume; or a file or folder of one.

        Returns
        -------
        Chain
            The modules that it names are imported only if you run it.
        """
        return cls(
            Step(one["name"], str(one.get("use")), one["settings"], None, one.get("code"))
            for one in recorded_steps(storing.recorded_text(product))
        )

    @classmethod
    def load(cls, path: PathLike) -> "Chain":
        """Read the table ``[chain]`` of a TOML file, such as a config.

        Parameters
        ----------
        path : path
            The file. The modules that it names may lie beside it. They are imported when it runs.

        Returns
        -------
        Chain
            The chain of the file.
        """
        return storing.load(cls, Path(path).expanduser())

    def save(self, path: PathLike) -> Path:
        """Write all steps and settings to a TOML file, for ``load``, ``--chain`` or a config.

        Parameters
        ----------
        path : path
            The file to write.

        Returns
        -------
        Path
            The path that was written.
        """
        return storing.save(self._steps, path)

    @property
    def steps(self) -> list[str]:
        """The names of the steps, in their order."""
        return [step.name for step in self._steps]

    def settings(self, name: str) -> dict[str, Any]:
        """Give the settings of one step.

        Parameters
        ----------
        name : str
            The step.

        Returns
        -------
        dict
            A copy of its settings.
        """
        return dict(self._steps[self._place(name)].settings)

    def without(self, *names: str) -> "Chain":
        """Leave steps out.

        Parameters
        ----------
        *names : str
            The steps. Without ``rate``, the volumes must bring their own ``RATE``.

        Returns
        -------
        Chain
            A new chain.
        """
        places = [self._place(name) for name in names]
        return self._changed(step for n, step in enumerate(self._steps) if n not in places)

    def set(self, name: str, /, **settings: object) -> "Chain":
        """Change some settings of a step.

        Parameters
        ----------
        name : str
            The step.
        **settings
            Their new values, in the units that the chain's table shows.

        Returns
        -------
        Chain
            A new chain.
        """
        old = self._steps[self._place(name)]
        new = replace(old, settings={**old.settings, **settings})
        with naming(name):
            return self._with(new.checked() if new.function or new.method else new)

    def replace(self, name: str, use: str | Function, /, **settings: object) -> "Chain":
        """Let a step use another method.

        Parameters
        ----------
        name : str
            The step.
        use : str or function
            A method's name, a function, ``"module:function"``, or the name of an entry point in
            the group ``qpe_xr.steps``.
        **settings
            Arguments for it.

        Returns
        -------
        Chain
            A new chain.
        """
        self._place(name)
        return self._with(Step.of(name, use, settings).resolved())

    def insert(
        self,
        name: str,
        use: str | Function | None = None,
        /,
        *,
        before: str | None = None,
        after: str | None = None,
        **settings: object,
    ) -> "Chain":
        """Add a step. Its function takes a sweep and gives a sweep; see also ``qx.whole_volume``.

        Parameters
        ----------
        name : str
            The name of the new step.
        use : str or function, optional
            As in ``replace``. Default: the method of that name.
        before, after : str, optional
            The step next to which it goes. Default: just before the rate is made.
        **settings
            Arguments for the function. If it asks for ``dem``, ``band`` or ``freezing_level``, it
            gets those of the call.

        Returns
        -------
        Chain
            A new chain.
        """
        use = _DEFAULT[name][0] if use is None and name in ROLES[1:] else use
        return self._inserted(Step.of(name, use or name, settings).resolved(), before, after)

    def ablations(self, cumulative: bool = False) -> dict[str, "Chain"]:
        """Give this chain, and then the chain without each step that can go.

        Parameters
        ----------
        cumulative : bool, default False
            Begin with none of the indices and corrections instead, and add them one by one, as
            the paper's Figure 6 does.

        Returns
        -------
        dict of Chain
            Candidates for ``verification.compare``, by name.
        """
        if cumulative:
            polar = [step.name for step in self._steps if step.role == POLAR]
            added = {f"+ {name}": self.without(*polar[n + 1 :]) for n, name in enumerate(polar)}
            return {"no index": self.without(*polar), **added}
        optional = [name for name in self.steps if name not in (*_NEEDED, "rate")]
        return {"whole chain": self, **{f"without {n}": self.without(n) for n in optional}}

    def to_frame(self) -> pd.DataFrame:
        """Give the table that a chain prints.

        Returns
        -------
        DataFrame
            A row for each setting: ``step``, ``use``, ``setting``, ``value``, ``unit``, ``source``.
        """
        rows = []
        for step in self._steps:
            own = "ours" if step.is_built_in else "the user's"
            source = (
                cited(step.method.references) if step.method and step.method.references else own
            )
            for key, value in step.settings.items() or [("", "")]:
                unit, chosen = step.setting(key)[:2]
                rows.append((step.name, step.use, key, recorded(value), unit, chosen or source))
        return pd.DataFrame(
            rows, columns=["step", "use", "setting", "value", "unit", "source"], dtype=object
        )

    def _shown(self) -> list[list[str]]:
        table = self.to_frame().map(str)
        table.loc[table["step"].duplicated(), ["step", "use"]] = ""
        return [list(table.columns), *table.to_numpy().tolist()]

    def __repr__(self) -> str:
        rows = self._shown()
        widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
        lines = ("  ".join(map(str.ljust, row, widths)).rstrip() for row in rows)
        return "Chain\n" + textwrap.indent("\n".join(lines), "  ")

    def _repr_html_(self) -> str:
        def row(cells: list[str], tag: str) -> str:
            left = f'<{tag} style="text-align: left">'
            return f"<tr>{''.join(f'{left}{html.escape(cell)}</{tag}>' for cell in cells)}</tr>"

        head, *rows = self._shown()
        return f"<table>{row(head, 'th')}{''.join(row(cells, 'td') for cells in rows)}</table>"

    def __eq__(self, other: object) -> bool:
        if not isinstance(other, Chain):
            return NotImplemented
        return self.steps == other.steps and all(map(Step.is_same, self._steps, other._steps))

    def __hash__(self) -> int:
        return hash(tuple((step.name, step.use) for step in self._steps))

    def _get(self, name: str) -> Step | None:
        return next((step for step in self._steps if step.name == name), None)

    def _polar(self) -> tuple[Step, ...]:
        return tuple(step for step in self._steps if step.role in (POLAR, "rate"))

    def _text(self) -> str:
        return chain_text(step.record() for step in self._steps)

    def _resolved(self) -> "Chain":
        """Ready to run."""
        return self._changed(step.resolved() for step in self._steps)

    def _place(self, name: str) -> int:
        if name not in self.steps:
            raise InputError(f"the chain has no step {name!r}; {suggestion(str(name), self.steps)}")
        return self.steps.index(name)

    def _with(self, new: Step) -> "Chain":
        return self._changed(new if step.name == new.name else step for step in self._steps)

    def _inserted(self, step: Step, before: str | None, after: str | None) -> "Chain":
        if not isinstance(step.name, str) or step.name in ("", *storing.KEYWORDS, POLAR):
            raise InputError(f"{step.name!r} cannot name a step; choose another name")
        if step.name in self.steps:
            raise InputError(f"the chain has a step {step.name!r} already; use replace or set")
        if before is not None and after is not None:
            raise InputError(f"step {step.name!r}: give before or after, but not both")
        if before is not None or after is not None:
            place = self._place(before or after or "") + (before is None)
        else:
            later = ROLES[ROLES.index(step.role) + 1 :]
            place = next(
                (n for n, s in enumerate(self._steps) if s.role in later), len(self._steps)
            )
        return self._changed([*self._steps[:place], step, *self._steps[place:]])

    def _changed(self, steps: Iterable[Step]) -> "Chain":
        chain = Chain(steps)
        for name in _NEEDED:
            if name not in chain.steps:
                raise InputError(f"a chain needs its step {name!r}; replace it instead")
        for number, step in enumerate(chain._steps):
            for early in chain._steps[:number]:
                if _RANKS[early.role] > _RANKS[step.role]:
                    why = ", as it works on sweeps" * (step.role == POLAR)
                    raise InputError(f"step {step.name!r} must come before {early.name!r}{why}")
        product = chain._steps[chain._place("product")]
        if "profile" in chain.steps and product.use != "surface":
            raise InputError("step 'profile' needs the product 'surface'; leave it out first")
        return chain


ChainLike: TypeAlias = Chain | PathLike | Mapping[str, Any]


def as_chain(given: ChainLike | None) -> Chain:
    """Ready to run. None is the default."""
    if isinstance(given, str | os.PathLike):
        given = Chain.load(given)
    elif isinstance(given, Mapping):
        given = storing.chain_from_table(Chain, given, None)
    elif given is not None and not isinstance(given, Chain):
        raise InputError(f"chain must be a qx.Chain or its file, not {type(given).__name__}")
    return (given or Chain.default())._resolved()
