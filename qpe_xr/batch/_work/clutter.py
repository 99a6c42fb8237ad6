"""Learning a config's clutter map from its own radar files."""

from contextlib import suppress

import numpy as np

from ..._core.errors import InputError, no_warnings
from ..._io.export import to_netcdf
from ..._io.radar import assemble, read_file
from ..._quality.climatology import Tallies, clutter_dataset
from .._config import ClutterFile
from .._plan import Plan

_MOST_SLOTS = 1000  # spread over the archive


def learn_clutter(plan: Plan, file: ClutterFile) -> str:
    """A remark on what was learnt. A bad file is passed over; the composites will report it."""
    workflow, tallies = plan._composites.workflow, Tallies()
    slots = [
        slot for slot in plan._composites.slots if plan.times[0] <= slot.time <= plan.times[-1]
    ]
    chosen = np.unique(np.linspace(0, len(slots) - 1, _MOST_SLOTS).astype(int))
    for number in chosen:
        for radar, parts in slots[number].radars.items():
            with suppress(InputError), no_warnings():
                moments = {workflow.reflectivity or "DBZH"}
                read = {
                    e.path: read_file(e.file, moments=moments, site=workflow.site)
                    for e, *_ in parts
                }
                tallies.add(assemble(read, workflow.reflectivity), radar)
    clutter = clutter_dataset(tallies)
    to_netcdf(clutter, file.path)
    hot, weak = int(clutter["hot"].sum()), int(clutter["loss"].any("gate").sum())
    return (
        f"{file.path} was learnt from {chosen.size} slots, and has {hot} hot bins and {weak} weak "
        "rays; to learn it again from more, delete it and run with --overwrite"
    )
