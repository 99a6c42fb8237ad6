"""Quality as a forecast of the error: q = exp(−(error / ERROR_SCALE)²).

Independent errors add as squares, so the product of their qualities is the quality of their sum.
Errors are standard deviations, in dB of reflectivity.
"""

import numpy as np

ERROR_SCALE = 6.0  # dB, at which the quality is 0.37; a factor of 2.4 in rain
QUALITY_DB = -10 / np.log(10) / ERROR_SCALE**2  # the quality in dB, for each dB² of variance
SCALE_ATTRIBUTE = "error_scale"  # marks a quality that is such a forecast
ERROR_ATTRS = {SCALE_ATTRIBUTE: ERROR_SCALE, "formula": "exp(-(error / 6 dB)^2)"}
LEAST_QUALITY = 0.02  # of rain that a radar saw: an error of 12 dB says all that a larger one would


def quality_of(error: np.ndarray | float) -> np.ndarray:
    return np.exp(np.square(error) * np.float32(-1 / ERROR_SCALE**2))


def error_of(quality: np.ndarray | float) -> np.ndarray:
    # A cap keeps the error of quality 0 finite.
    return np.float32(ERROR_SCALE) * np.sqrt(np.abs(np.log(np.clip(quality, 1e-30, 1))))
