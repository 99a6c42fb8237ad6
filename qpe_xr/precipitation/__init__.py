"""From calibrated fields and gauges to a distribution of rain."""
