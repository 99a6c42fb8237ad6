"""The vertical profile: ``fit`` finds it in a volume's ``columns``, and ``vertical`` labels it."""

from .columns import RING, SECTOR, Columns, beam_over, columns_of
from .fit import Profile, convective_share, fit_profile
from .vertical import (
    band_level,
    precipitation_columns,
    profile_aids,
    read_profile,
    vertical_profile,
    with_freezing_level,
)
