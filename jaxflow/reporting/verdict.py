"""A validation table in plain words: what is matched, what is not, and what follows from it."""

import re

import numpy as np
import pandas as pd

from jaxflow.analysis.measures import measures_for
from jaxflow.analysis.validation import CLOSE
from jaxflow.reporting.blocks import Finding
from jaxflow.reporting.evidence import BAND
from jaxflow.reporting.meanings import floods, shortfall
from jaxflow.reporting.words import capital, count, listed, number, percent, unit_name
from jaxflow.series.calendar import Step
from jaxflow.series.record import Record

_TOPICS = {
    "floods": "Floods",
    "low flows": "Low flows and droughts",
    "distribution": "Usual flows",
    "persistence": "Persistence",
    "months": "Seasons",
}
GRADES = {"good": "Matches", "fair": "Matches in part", "poor": "Does not match"}
GRADES |= {"none": "Not checked"}
FAR = 0.1
RULE = (
    "A topic matches if at most one statistic in ten is missed, as chance alone would have it. It "
    f"does not match if over a third are missed by more than {percent(FAR)} (for a correlation, "
    f"shape or share, by more than {FAR})."
)
IN_SAMPLE = (
    "The model was fitted to this same record, and may have been tuned to these very statistics, "
    'so a match is necessary but is no proof. jf.validate(fit, split="half") is the harder test, '
    "on years that the fit has not seen."
)
_SHOWN = 4
# Validation's own words would make a high index read as much clustering, which it is not.
_REWORDED = {"extremal_index": "extremal index (lower when high flows cluster more)"}
_FLOWS = r"(mean|sd)(_\d+)?|q[\d.]+|peak_(mean|10yr)|record_m..|low7?_\w+"
_NEEDS = {
    "gpd_shape": "it takes at least ten separate flood peaks that a Pareto law fits",
    "extremal_index": "it takes a high flow that is passed in some stretches but not in all",
    r"(mean|sd|skew)_\d+": "the month is seldom observed, or its flow never varies",
    ".*": "the record has too few well-observed years, or too little variation",
}


def findings(table: pd.DataFrame, record: Record, changed: bool) -> list[Finding]:
    """One finding for each topic that the record has. `changed`: it has a trend or a break."""
    step, found = record.step, []
    for group in topics(step):
        rows = table[table.group == group]
        missed = rows[~rows.kept].sort_values("error", ascending=False)
        # A month's skewness has the largest errors and the least weight in a design.
        missed = missed.sort_index(key=lambda names: names.str.startswith("skew_"), kind="stable")
        misses = [_miss(str(name), row, step, record.unit) for name, row in missed.iterrows()]
        if (rest := len(misses) - _SHOWN) > 1:
            misses[_SHOWN:] = [f"{rest} more misses are listed under Validation."]
        good = grade(rows) == "good"
        meaning = _agreement(group, record, changed) if good else shortfall(group, rows, step)
        if record.peaks and group != "floods":
            meaning = "These are of the annual peaks, and say nothing about droughts or supply."
        found.append(Finding(topic(group, step), grade(rows), tally(rows), meaning, misses))
    return found


def method(members: int) -> str:
    return (
        f"Each statistic is taken of the record and of {members:,} simulated records with the same "
        "dates and gaps. The model is in line if the record lies in the band that holds "
        f"{percent(BAND)} of them, or within {percent(CLOSE)} of their median."
    )


def topics(step: Step) -> list[str]:
    """The groups of statistics that a time step has, the weightiest first."""
    groups = {measure.group for measure in measures_for(step).values()}
    return [group for group in _TOPICS if group in groups]


def topic(group: str, step: Step) -> str:
    """A group's heading."""
    return capital(floods(step)) if group == "floods" else _TOPICS[group]


def tally(rows: pd.DataFrame) -> str:
    return f"{rows.kept.sum():,} of {count(len(rows), 'statistic')}"


def side(row: pd.Series) -> str:
    """How the model misses a statistic. Inside the band, only by most members' lacking it."""
    if np.isnan(row["median"]) or row.lower <= row.observed <= row.upper:
        return "undefined"
    return "too high" if row["median"] > row.observed else "too low"


def grade(rows: pd.DataFrame) -> str:
    """The grade of some rows of a validation table, by `RULE`."""
    if rows.empty:
        return "none"
    missed = rows[~rows.kept]
    if 3 * np.count_nonzero(~(missed.error <= FAR)) > len(rows):
        return "poor"
    return "good" if 10 * len(missed) <= len(rows) else "fair"


def label(name: object, row: pd.Series) -> str:
    """The words for a row of a validation table."""
    return capital(_REWORDED.get(str(name), row.description))


def unit_of(name: str, step: Step, unit: str | None) -> str:
    """A statistic's unit; empty if it has none, or none is known."""
    flow = unit_name(unit) if unit else ""
    if name == "storage":
        return f"{flow or 'flow'} × {step.name}s"
    if name.startswith(("flood_", "drought_")):
        return f"{step.name}s"
    return flow if re.fullmatch(_FLOWS, name) else ""


def left_out(table: pd.DataFrame, step: Step) -> list[str]:
    """Why each statistic that the record cannot give is absent."""
    measures, by_reason = measures_for(step), dict[str, list[str]]()
    for name in table.attrs["undefined"]:
        reason = next(text for pattern, text in _NEEDS.items() if re.fullmatch(pattern, name))
        by_reason.setdefault(reason, []).append(measures[name].description)
    return [f"Not checked: {listed(names, 6)}, as {why}." for why, names in by_reason.items()]


def _miss(name: str, row: pd.Series, step: Step, unit: str | None) -> str:
    start, observed, median = label(name, row), row.observed, row["median"]
    if side(row) == "undefined":
        return f"{start}: undefined in most of the simulated records."
    size = ""
    if not measures_for(step)[name].absolute and min(observed, median) > 0:
        times = median / observed
        size = f"{number(times, 2)} times " if times >= 2 else f"{percent(abs(times - 1))} "
    model = f"{number(median)}\u00a0{unit_of(name, step, unit)}".rstrip()
    return f"{start}: {size}{side(row)}, at {model} against the record's {number(observed)}."


def _agreement(group: str, record: Record, changed: bool) -> str:
    """What may be said of a topic that matches."""
    if changed and group in ("floods", "low flows"):
        return (
            "They match the record as a whole, but that seems to mix two rivers. To design for "
            "today's, fit only the years since the change."
        )
    return {
        "floods": f"The record gives no reason to doubt the model's {floods(record.step)} up to "
        f"{int(record.years + 0.05):,} years. It cannot confirm rarer ones.",
        "low flows": "The record gives no reason to doubt the low flows, dry spells or storage.",
        "distribution": "The mean, the spread and the flow-duration curve are the river's.",
        "persistence": "High and low flows come in runs as they do in the river.",
        "months": "The seasons come at the right time and with the right strength.",
    }[group]
