"""What is stored, and from what.

``folders`` hold ``results``. ``recipes`` record their settings and ``inputs`` their files, which
the ``ledger`` remembers. ``opening`` gives a folder to the user, as a lazy ``series``.
"""

from .folders import (
    CODE,
    SUPERSEDED,
    adopt,
    conflicts,
    exclusive,
    file_name,
    holds_results,
    mark_stale,
    remove_if_emptied,
    stored_files,
    stored_recipe,
    stored_recipes,
    superseded_folders,
)
from .inputs import (
    INPUTS_ATTRIBUTE,
    RADAR_PREFIX,
    READINGS,
    STATIONS_ATTRIBUTE,
    STATUS,
    Inputs,
    Policy,
    Status,
    pack_stations,
    reason_to_keep,
    station_codes,
    total_amounts,
)
from .ledger import Ledger
from .opening import (
    HOURS_EARLIER,
    chosen_product,
    highest_sums,
    open_output,
    series_of,
    stored_output,
)
from .recipes import (
    CALIBRATION,
    PRECIPITATION,
    Recipes,
    grid_of,
    is_rain,
    maxima_folder,
    rain_interval,
    recipes_of,
    sums_folder,
)
from .results import SECONDS_SUMMED, Results, Store
from .series import label_series, open_series, read_maps
