"""The types and constants that every model uses."""

import time
from typing import Annotated

import numpy as np
from msgspec import Meta
from numpy.typing import NDArray

Array = NDArray[np.float64]
Mask = NDArray[np.bool_]
Point = tuple[float, float]  # east, north

GRAVITY_MPS2 = 9.8

# Finite bounds on both sides also keep out NaN and infinity when a file is decoded.
Positive = Annotated[float, Meta(ge=1e-9, le=1e12)]
NotNegative = Annotated[float, Meta(ge=0, le=1e12)]
Speed = Annotated[float, Meta(ge=0.1, le=300)]


def utc_text(unix_s: float) -> str:
    return time.strftime("%Y-%m-%dT%H:%M:%SZ", time.gmtime(unix_s))
