"""Daily mean discharge from the USGS Water Data API, through the `dataretrieval` package."""

import re

from jaxflow.errors import JaxflowError
from jaxflow.io.containers import frame_table
from jaxflow.io.formats import USGS_OGC
from jaxflow.io.table import Table

_PROPERTIES = [
    "monitoring_location_id",
    "time_series_id",
    "parameter_code",
    "statistic_id",
    "time",
    "value",
    "unit_of_measure",
]


def download(site: str) -> list[Table]:
    """The whole daily record of a site, such as ``"01434000"``."""
    number = re.fullmatch(r"(?:USGS-)?([0-9]{8,15})", site.strip(), re.IGNORECASE)
    if not number:
        raise JaxflowError(
            "A USGS site number has 8 to 15 digits, leading zeros included, as in usgs:01434000."
        )
    try:
        from dataretrieval import waterdata
    except ImportError:
        raise JaxflowError(
            "Downloads need the dataretrieval package. In jaxflow's folder, run: "
            'pip install ".[usgs]"'
        ) from None
    try:
        frame, _ = waterdata.get_daily(
            monitoring_location_id=f"USGS-{number[1]}",
            parameter_code="00060",
            statistic_id="00003",
            properties=_PROPERTIES,
            skip_geometry=True,
            convert_type=False,
        )
    except Exception as error:  # its own classes, its HTTP client's, and built-in ones
        raise JaxflowError(
            f"The download from USGS failed ({str(error)[:300]}). Try again later, or download "
            "the file from waterdata.usgs.gov and give its path."
        ) from error
    if frame.empty:
        raise JaxflowError(
            "USGS has no daily mean discharge for this site. Check it at waterdata.usgs.gov."
        )
    return [frame_table(frame[[name for name in _PROPERTIES if name in frame]], USGS_OGC)]
