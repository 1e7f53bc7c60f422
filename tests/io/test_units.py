import pytest

from jaxflow.errors import JaxflowError
from jaxflow.series.units import conversion_factor, find_unit


@pytest.mark.parametrize(
    ("unit", "spellings"),
    [
        (
            "m3/s",
            [
                "flow_m3s",
                "Q [m³/s]",
                "m3 s-1",
                "m³ s⁻¹",
                "m^3/sec",
                "cumecs",
                "cubic metres per second",
            ],
        ),
        ("cfs", ["Q (CFS)", "ft^3/s", "ft3/s", "Discharge, cubic feet per second (Mean)"]),
        ("kcfs", ["kcfs", "1000 cfs"]),
        ("l/s", ["L/s", "flow_lps"]),
        ("ML/day", ["ML/d", "Megalitres per day", "streamflow_MLd"]),
        (None, ["flow", "cubic metres", "m", "l/s/km2", "m3/s/km2", "cfs or m3/s", "mg/l"]),
    ],
)
def test_spellings(unit, spellings):
    assert [find_unit(text) for text in spellings] == [unit] * len(spellings)


@pytest.mark.parametrize(
    ("source", "target", "factor"),
    [
        ("m3/s", "cfs", 35.3147),
        ("m3/s", "ML/day", 86.4),
        ("cfs", "acre-ft/day", 1.98347),
        ("mgd", "cfs", 1.54723),
        ("m3/h", "l/s", 1 / 3.6),
        ("mm/day", "mm/d", 1),
    ],
)
def test_factors(source, target, factor):
    assert conversion_factor(source, target) == pytest.approx(factor, rel=1e-5)


@pytest.mark.parametrize("source", ["mm/day", "ft"])
def test_what_is_no_discharge_is_not_converted(source):
    with pytest.raises(JaxflowError, match="Cannot convert"):
        conversion_factor(source, "m3/s")
