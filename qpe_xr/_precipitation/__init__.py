"""qPrec: calibration, conversion, combination, and the rain distribution."""
