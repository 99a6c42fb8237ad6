"""A chain in TOML, and in the attributes of products."""

import os
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Any

from .._core.atomic import atomic_path, output_path
from .._core.errors import InputError, reading, require_choice, warn
from .._core.provenance import CHAIN, FORMAT_VERSION
from .._core.settings import NOT_RECORDED, recorded
from .._core.types import PathLike
from .._io.export import stored_attrs
from .._io.transport import read_toml
from .step import Step

if TYPE_CHECKING:
    from .chain import Chain

KEYWORDS = ("base", "without")
_NO_BASE = "none"  # the table lists all steps, in their order


def chain_from_table(kind: "type[Chain]", table: Mapping[str, Any], folder: Path | None) -> "Chain":
    """The modules that it names are looked for in ``folder`` too, and are not yet imported."""
    base, without = table.get("base", "default"), table.get("without", [])
    require_choice("base", base, ("default", "paper", _NO_BASE))
    if not isinstance(without, str | list | tuple):
        raise InputError('without must list steps, as without = ["attenuation"]')
    chain, listed = kind.paper() if base == "paper" else kind.default(), []
    chain = chain.without(*([without] if isinstance(without, str) else without))
    for name, given in table.items():
        if name in KEYWORDS:
            continue
        if not isinstance(given, Mapping | str):
            raise InputError(f"step {name!r} must be a table of settings, as {name} = {{}}")
        settings = {"use": given} if isinstance(given, str) else dict(given)
        use, before, after = (settings.pop(key, None) for key in ("use", "before", "after"))
        if base == _NO_BASE:
            listed.append(Step.of(name, use or name, settings, folder))
        elif name in chain.steps and before is None and after is None:
            new = use and Step.of(name, use, settings, folder)
            chain = chain._with(new) if new else chain.set(name, **settings)
        elif use is None and not Step(name, name).method:
            chain._place(name)
            raise InputError(f"step {name!r} has its place; to move it, leave it out and give use")
        else:
            chain = chain._inserted(Step.of(name, use or name, settings, folder), before, after)
    return chain._changed(listed) if base == _NO_BASE else chain


def load(kind: "type[Chain]", path: Path) -> "Chain":
    with reading(path, "a chain"):
        tables = read_toml(path)
        if not isinstance(tables.get("chain"), Mapping):
            raise InputError("it has no table [chain]")
        return chain_from_table(kind, tables["chain"], path.absolute().parent)


def save(steps: Sequence[Step], path: PathLike) -> Path:
    import tomli_w

    lines = [f"version = {FORMAT_VERSION}", "", "[chain]", f'base = "{_NO_BASE}"']
    for step in steps:
        parameters, settings = step.parameters(), recorded(step.settings)
        for key in [key for key, value in settings.items() if value is None]:
            if key not in parameters or parameters[key].default is None:
                del settings[key]
        try:
            text = tomli_w.dumps({"chain": {step.name: {"use": step.use, **settings}}})
        except TypeError:
            text = NOT_RECORDED
        if NOT_RECORDED in text:
            raise InputError(
                f"step {step.name!r} has a setting that is an object or None, which a file cannot "
                "hold; give a number, a text or a path"
            )
        if "<" in step.use or step.use.startswith("__main__:"):
            warn(
                f"step {step.name!r} uses {step.use}, which another program cannot import; move it "
                "into a module"
            )
        lines += ["", text.rstrip()]
    with atomic_path(path) as scratch:
        scratch.write_text("\n".join(lines) + "\n", "utf-8")
    return output_path(path)


def recorded_text(product: object) -> str:
    if isinstance(product, str | os.PathLike):
        attrs, what = stored_attrs(product), str(product)
    elif hasattr(product, "attrs"):
        attrs, what = product.attrs, f"this {type(product).__name__}"
    else:
        raise InputError(f"expected a product or its path, not {type(product).__name__}")
    if CHAIN not in attrs:
        raise InputError(f"{what} records no chain; it was made without one, or before 0.4.0")
    return str(attrs[CHAIN])
