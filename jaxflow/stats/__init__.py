"""Statistics of any series or batch of series.

Every function takes a pandas Series, a DataFrame with a column per series, an xarray DataArray
with a `time` dimension, or an array with time as its last axis. NaN is a gap.
"""

from jaxflow.stats.correlation import (
    autocorrelation,
    box_pierce,
    cumulative_periodogram,
    ljung_box,
)
from jaxflow.stats.memory import hurst
from jaxflow.stats.ranges import (
    asymptotic_range,
    cumulative_range,
    expected_range,
    hurst_gh,
    hurst_k,
    hurst_sh,
    hurst_yh,
    local_exponent,
    pox,
    rescaled_range,
)

__all__ = [
    "asymptotic_range",
    "autocorrelation",
    "box_pierce",
    "cumulative_periodogram",
    "cumulative_range",
    "expected_range",
    "hurst",
    "hurst_gh",
    "hurst_k",
    "hurst_sh",
    "hurst_yh",
    "ljung_box",
    "local_exponent",
    "pox",
    "rescaled_range",
]
