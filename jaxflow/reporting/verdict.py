"""A validation table in plain words: what is matched, what is not, and what follows from it."""

import re

import numpy as np
import pandas as pd

from jaxflow.analysis.measures import measures_for
from jaxflow.reporting.blocks import Finding
from jaxflow.reporting.words import amount, capital, count, listed, number, percent
from jaxflow.series.calendar import Step
from jaxflow.series.record import Record

TOPICS = {
    "floods": "Floods",
    "low flows": "Low flows and droughts",
    "distribution": "Everyday flows",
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
_SHOWN = 4
_MIXED = (
    "They match the record as a whole, but that seems to mix two rivers. To design for today's, "
    "fit only the years since the change."
)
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
    step, unit = record.step, record.unit
    groups = {measure.group for measure in measures_for(step).values()}
    found = []
    for group in (group for group in TOPICS if group in groups):
        rows = table[table.group == group]
        missed = rows[~rows.kept].sort_values("error", ascending=False)
        misses = [_miss(str(name), row, step, unit) for name, row in missed.iterrows()]
        if len(misses) > _SHOWN + 1:
            misses[_SHOWN:] = [
                f"{len(misses) - _SHOWN} smaller misses are listed under Validation."
            ]
        tally = f"{rows.kept.sum()} of {count(len(rows), 'statistic')}"
        meaning = _meaning(group, rows, record, changed)
        found.append(Finding(topic(group, step), grade(rows), tally, meaning, misses))
    return found


def topic(group: str, step: Step) -> str:
    """A group's heading. A record of months or years shows no floods."""
    if step.name == "day" or group not in ("floods", "distribution"):
        return TOPICS.get(group, capital(group))
    return "High flows" if group == "floods" else "Usual flows"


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
    flow = amount(0, unit)[2:]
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
    if np.isnan(median) or row.lower <= observed <= row.upper:
        return f"{start}: undefined in most of the simulated records."
    side = "high" if median > observed else "low"
    size = ""
    if not measures_for(step)[name].absolute and min(observed, median) > 0:
        times = median / observed
        size = f"{number(times, 2)} times " if times >= 2 else f"{percent(abs(times - 1))} "
    model = f"{number(median)}\u00a0{unit_of(name, step, unit)}".rstrip()
    return f"{start}: {size}too {side}, at {model} against the record's {number(observed)}."


def _sides(rows: pd.DataFrame, pattern: str, sign: int = 1) -> set[int]:
    """Among the misses whose names match: +1 if the model is too high, −1 if too low."""
    missed = rows[~rows.kept & rows.index.str.fullmatch(pattern)]
    return set(np.where(missed["median"] > missed.observed, sign, -sign).tolist())


def _meaning(group: str, rows: pd.DataFrame, record: Record, changed: bool) -> str:
    step = record.step
    if rows.empty:
        return "The record gives none of these statistics, so this side of the model is untested."
    if group == "floods":
        agreed = (
            f"The record gives no reason to doubt the levels up to its own {int(record.years):,} "
            "years. It cannot confirm rarer ones."
        )
        return _floods(rows, topic(group, step).lower(), _MIXED if changed else agreed)
    if group == "low flows":
        agreed = "The record gives no reason to doubt the model's low flows, dry spells or storage."
        return _droughts(rows) or (_MIXED if changed else agreed)
    if group == "persistence":
        return _persistence(rows, step)
    if group == "months":
        if grade(rows) == "good":
            return "The seasons come at the right time and with the right strength."
        if _sides(rows, r"mean_\d+"):
            return "Some months are too wet or too dry: take care with seasonal supply and storage."
        return "The monthly means are right, but not how much some months vary between years."
    if rows.kept.all():
        return "The mean, the spread and the flow-duration curve are those of the river."
    if side := _sides(rows, "mean"):
        return f"The model carries too {'much' if 1 in side else 'little'} water, and so do yields."
    return "The water balance is right, but parts of the flow-duration curve are not."


def _floods(rows: pd.DataFrame, floods: str, agreed: str) -> str:
    size, tail = _sides(rows, "peak_mean|peak_10yr|record_max"), _sides(rows, "peak_cv|gpd_shape")
    spells = not rows.kept[rows.index.str.match("flood_|extremal")].all()
    if len(size) == 2:
        text = f"Some {floods} are too large and others too small: do not rely on the levels."
    elif size == {-1}:
        text = (
            f"The model's {floods} are smaller than the river's. Its levels are likely too low, "
            "which is the unsafe side for design."
        )
    elif size:
        text = (
            f"The model's {floods} are larger than the river's. Its levels are likely too high, "
            "which is safe but costly."
        )
    elif tail:
        way = "off" if len(tail) == 2 else "too high" if 1 in tail else "too low"
        text = (
            f"The size of observed {floods} is matched, but not how fast they grow with rarity. "
            f"Levels beyond the record may be {way}."
        )
    else:
        text = agreed
    return text + f" Take care with the duration and volume of {floods}." * spells


def _droughts(rows: pd.DataFrame) -> str:
    harsher = _sides(rows, "low.*|record_min", -1) | _sides(rows, "drought_.*|zero_share|storage")
    if not harsher:
        return ""
    if len(harsher) == 2:
        return (
            "Droughts are too mild by some measures, which is the unsafe side for water supply, "
            "and too harsh by others. Check the one that your design depends on."
        )
    if 1 in harsher:
        return (
            "By the measures below the model's droughts are harsher than the river's, so a supply "
            "designed on them errs on the safe side."
        )
    return (
        "By the measures below the model's droughts are milder than the river's, so a supply "
        "designed on them may fail more often than planned."
    )


def _persistence(rows: pd.DataFrame, step: Step) -> str:
    yearly = "annual_.*|hurst_k" if step.period > 1 else ".*"
    long, parts = _sides(rows, yearly), []
    if len(long) == 2:
        parts.append("Wet and dry years do not follow each other as they do in the river.")
    elif long:
        strength, storage = ("strong", "over") if 1 in long else ("weak", "under")
        parts.append(
            f"Swings between wet and dry years are too {strength}, so storage over several years "
            f"may be {storage}estimated."
        )
    elif rows.index.str.fullmatch(yearly).any():
        parts.append("Wet and dry years come in runs as they do in the river.")
    if not rows.kept[~rows.index.str.fullmatch(yearly)].all():
        parts.append(f"The rise and fall from {step.name} to {step.name} differs from the river's.")
    return " ".join(parts) or f"The rise and fall from {step.name} to {step.name} is the river's."
