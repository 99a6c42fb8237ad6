"""The commands and their options. Each imports what it needs when it runs, so help is quick."""

import atexit
import gc
import os
import warnings
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import click

from .._core.errors import DataWarning, InputError
from .._core.options import SAY_COMPILING
from .._core.provenance import VERSION
from ._workers_ahead import workers_ahead

_OBJECTS_BETWEEN_COLLECTIONS = 50_000
_PATH = click.Path(path_type=Path)


def _grid_options(command: Callable[..., None]) -> Callable[..., None]:
    for name, settings in {
        "--bounds": {
            "type": float,
            "nargs": 4,
            "help": "x0 y0 x1 y1 in the crs. Default: all in range.",
        },
        "--crs": {"help": "Default: equal-area, centred on the radars."},
        "--resolution": {"default": 1000.0, "show_default": True, "help": "In the crs's units."},
        "--dem": {"help": "Terrain: a raster, a folder of tiles, or 'copernicus' to download."},
    }.items():
        command = click.option(name, **settings)(command)  # type: ignore[arg-type]
    return command


@contextmanager
def _as_a_command(quiet: bool) -> Iterator[None]:
    """Imports and compiling make millions of objects, which Python would search again and again."""
    before = gc.get_threshold()
    gc.set_threshold(_OBJECTS_BETWEEN_COLLECTIONS)
    atexit.register(gc.freeze)  # else ending the process takes most of a second
    os.environ[SAY_COMPILING] = "" if quiet else "1"
    try:
        yield
    finally:
        gc.set_threshold(*before)
        os.environ.pop(SAY_COMPILING, None)


class _Commands(click.Group):
    def invoke(self, context: click.Context) -> Any:
        shown: set[str] = set()

        def show(message: Warning | str, category: type[Warning], *_: object, **__: object) -> None:
            if issubclass(category, DataWarning) and str(message) not in shown:
                shown.add(str(message))
                click.echo(f"Note: {message}", err=True)

        try:
            with warnings.catch_warnings(), _as_a_command("--quiet" in context.args):
                warnings.showwarning = show
                return super().invoke(context)
        except BrokenPipeError:
            raise
        except (InputError, OSError) as error:
            click.echo(f"Error: {error}", err=True)
            context.exit(2 if isinstance(error, InputError) else 1)


@click.group(cls=_Commands, context_settings={"help_option_names": ["-h", "--help"]})
@click.version_option(VERSION, prog_name="qpe-xr")
def main() -> None:
    """Quality-weighted radar composites, and rainfall with its uncertainty."""


@main.command()
@click.option("--out", type=_PATH, default="qpe-xr-demo", show_default=True, help="Directory.")
@click.option("--seed", type=click.IntRange(0), default=0, help="Another seed gives other weather.")
def demo(out: Path, seed: int) -> None:
    """Run the whole chain on a simulated network, offline."""
    from ._demo import run_demo

    run_demo(out, seed)


@main.command()
@click.argument("files", nargs=-1, required=True)
@click.option("-o", "--output", type=_PATH, required=True, help="A .nc or .zarr file.")
@click.option("--sum", metavar="PERIOD", help="Such as 1h or 24h. Default: each step or reading.")
@click.option("--offset", default="0h", help="Periods end this long after midnight UTC.")
@click.option("--timezone", help="Count --offset from local midnight, as in Europe/Berlin.")
@click.option(
    "--chain", metavar="FILE", help="A TOML file with [chain]. Default: the best we know."
)
@click.option("--gauges", multiple=True, help="A file or pattern of gauge readings.")
@click.option(
    "--network",
    multiple=True,
    metavar="FILE[,KEY=VALUE...]",
    help="A further network, as daily.csv,interval=24h or links.nc,kind=links,units=mm/h.",
)
@click.option("--stations", help="The gauges' positions, if their file has none.")
@_grid_options
@click.option("--polarimetric", is_flag=True, expose_value=False, hidden=True)  # now the default
@click.option("--band", help="X, C or S, if the files state none.")
@click.option("--freezing-level", type=float, help="Metres above sea level. Snow needs it.")
@click.option("--site", type=float, nargs=3, help="lon lat altitude, if the files state none.")
@click.option("--step", default="5min", show_default=True, help="The shortest time between scans.")
@click.option(
    "--workers", type=click.IntRange(0), help="Processes. Default: idle cores, if worth it."
)
@click.option("--quiet", is_flag=True, help="Show no progress.")
def rain(files: tuple[str, ...], output: Path, **options: Any) -> None:
    """Turn radar files into rain: any number of radars and times.

    Birds and clutter are removed. Attenuation, blockage and the vertical profile are corrected.
    FILES may be patterns, tar or zip bundles, or URLs.
    """
    with workers_ahead(options["workers"]):
        from ._rain import RainOptions, write_rain

        click.echo(write_rain(files, output, RainOptions(**options)))


@main.command()
@click.argument("config", type=_PATH)
@click.option("-o", "--output", type=_PATH, default="report.html", show_default=True)
@click.option("--title", default="Radar run", show_default=True, help="The page's heading.")
def report(config: Path, output: Path, title: str) -> None:
    """Write one web page that shows how the run of CONFIG went."""
    from ..report import write_report

    click.echo(f"Wrote {write_report(config, output, title=title)}")


@main.command()
@click.argument("config", type=_PATH)
@click.argument("candidates", nargs=-1, type=_PATH)
@click.option("-o", "--output", type=_PATH, multiple=True, help="A .csv, .nc or .png file.")
@click.option("--period", help="Score sums of this length, such as 24h. Default: each reading.")
@click.option("--by", help="Split by range, intensity, period, day, month or gauge.")
@click.option("--folds", default=5, show_default=True, help="Gauges are hidden in so many groups.")
@click.option(
    "--workers", type=click.IntRange(0), help="Processes. Default: idle cores, if worth it."
)
@click.option("--scheduler", metavar="ADDRESS", help="Use a running dask cluster.")
@click.option("--quiet", is_flag=True, help="Show no progress.")
def compare(
    config: Path,
    candidates: tuple[Path, ...],
    output: tuple[Path, ...],
    quiet: bool,
    **options: Any,
) -> None:
    """Score the chain of CONFIG against CANDIDATES, at its gauges.

    A candidate is a chain's TOML file, or a file of ready rain. Without any, they are the chain
    without each of its steps.
    """
    from ._compare import write_comparison

    click.echo(write_comparison(config, candidates, output, progress=not quiet, **options))


@main.command()
@click.argument("files", nargs=-1, required=True)
@click.option("--interval", help="Of gauge readings, such as 1h, if their file does not tell.")
def inspect(files: tuple[str, ...], interval: str | None) -> None:
    """Print what is understood of each radar file, grid, product or gauge file."""
    from .._io.radar import radar_files_among
    from .._io.transport import each_file, find_files
    from ._inspect import describe

    failed = False
    for whole in radar_files_among(find_files(files), keep_all=True):
        try:
            members = (
                [whole]
                if whole.local_path and whole.local_path.is_dir()
                else radar_files_among(each_file([whole]), keep_all=True)
            )
        except InputError:
            members = [whole]
        for file in members:
            try:
                click.echo(describe(file, interval))
            except InputError as error:
                click.echo(f"Error: {error}", err=True)
                failed = True
    click.get_current_context().exit(2 * failed)


@main.command()
@click.argument("files", nargs=-1, required=True)
@click.option("-o", "--output", type=_PATH, required=True, help="A .nc, .tif, .h5 or .zarr file.")
@click.option(
    "--product",
    type=click.Choice(["cmax", "cappi", "ppi", "pp", "surface"]),
    default="cmax",
    show_default=True,
)
@_grid_options
@click.option("--height", type=float, multiple=True, help="Of a CAPPI, in metres; may be repeated.")
@click.option("--pseudo", is_flag=True, default=None, help="Fill a CAPPI from the nearest sweep.")
@click.option("--elevation", type=float, help="Of a PPI. Default: each radar's lowest.")
@click.option("--thickness", type=float, help="Of the PP layer, in metres.")
@click.option(
    "--method",
    type=click.Choice(["weighted", "best", "nearest", "maximum"]),
    default="weighted",
    show_default=True,
)
@click.option("--clean", is_flag=True, help="Remove clutter, speckle and spokes first.")
@click.option("--reflectivity", help="The moment to use, such as TH.")
def composite(files: tuple[str, ...], output: Path, **options: Any) -> None:
    """Composite the radar files of one time.

    Bins are weighted by distance and similarity and, with a terrain model, by blockage, which is
    also corrected.
    """
    from ._composite import CompositeOptions, write_composite

    click.echo(write_composite(files, output, CompositeOptions(**options)))


@main.command()
@click.argument("config", type=_PATH, default="qpe-xr.toml")
def init(config: Path) -> None:
    """Write a commented CONFIG for `qpe-xr run` (default: qpe-xr.toml)."""
    from ..batch import write_template

    click.echo(f"Wrote {write_template(config)}. Edit it, then: qpe-xr run {config} --dry-run")


@main.command()
@click.argument("config", type=_PATH)
@click.option(
    "--workers", type=click.IntRange(0), help="Local processes. Default: one for each core."
)
@click.option("--scheduler", metavar="ADDRESS", help="Use a running dask cluster.")
@click.option("--dry-run", is_flag=True, help="Show what the run would do; write nothing.")
@click.option(
    "--overwrite", is_flag=True, help="Replace products that were made with other settings."
)
@click.option(
    "--allow-fewer-inputs", is_flag=True, help="Replace results even if some inputs are gone."
)
@click.option("--upgrade", is_flag=True, help="Make the results of earlier releases again.")
@click.option("--refit", is_flag=True, help="Make provisional rain final now.")
@click.option("--watch", is_flag=True, help="Go on, and take scans and readings as they arrive.")
@click.option(
    "--every", default=3.0, show_default=True, help="With --watch: seconds between looks at files."
)
@click.option("--strict", is_flag=True, help="Stop at a bad file instead of skipping it.")
@click.option("--chunk", type=click.IntRange(1), help="Slots in a task.")
@click.option("--quiet", is_flag=True, help="Show no progress.")
def run(
    config: Path, dry_run: bool, quiet: bool, watch: bool, every: float, **options: Any
) -> None:
    """Process an archive as CONFIG says. A rerun does only what is missing or has changed."""
    from .. import batch

    if dry_run:
        keys = "allow_fewer_inputs", "upgrade", "refit"
        click.echo(batch.plan(config, **{key: options[key] for key in keys}))
    elif watch:
        batch.watch(config, every=every, show=click.echo, progress=not quiet, **options)
    else:
        click.echo(batch.run(config, progress=not quiet, **options))


@main.command()
@click.argument("config", type=_PATH)
@click.argument("product", required=False)
@click.option(
    "-o", "--output", type=_PATH, required=True, help="A .zarr store; or .nc, for monthly files."
)
@click.option("--start", help="The first time, as 2024-06-01T00:00.")
@click.option("--end", help="The last time. A date includes that day.")
@click.option("--bounds", type=float, nargs=4, help="x0 y0 x1 y1. Default: the whole grid.")
@click.option("--crs", help="Of the bounds. Default: the grid's.")
@click.option("--overwrite", is_flag=True, help="Replace an export of something else.")
def export(config: Path, product: str | None, output: Path, **options: Any) -> None:
    """Write a PRODUCT of the run of CONFIG, such as precipitation or sums_24h, in one piece.

    A second call adds what is new, and rewrites what has changed.
    """
    from .. import batch

    click.echo(batch.export(config, product, output, **options))


@main.command()
@click.argument("files", nargs=-1, required=True)
@click.option(
    "-o", "--output", type=_PATH, help="Default: a .png beside it, or a .gif of a series."
)
def plot(files: tuple[str, ...], output: Path | None) -> None:
    """Draw a product, calibration or radar file; a series, or a folder of one, is animated."""
    from ._plot import write_plot

    click.echo(f"Wrote {write_plot(files, output)}")
