"""``estimate``: calibrated sources, blended, then corrected by the gauges around each point."""
