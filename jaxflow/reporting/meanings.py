"""What a model's misses mean for someone who designs with it."""

import numpy as np
import pandas as pd

from jaxflow.series.calendar import Step


def shortfall(group: str, rows: pd.DataFrame, step: Step) -> str:
    """What follows from the misses among one topic's rows of a validation table, if anything."""
    if rows.empty:
        return "The record gives none of these statistics, so this side of the model is untested."
    if rows.kept.all():
        return ""
    meanings = {"floods": _floods, "low flows": _droughts, "persistence": _persistence}
    return (meanings | {"months": _months}).get(group, _distribution)(rows, step)


def floods(step: Step) -> str:
    """A record of months or years shows no floods, only high flows."""
    return "floods" if step.name == "day" else "high flows"


def _sides(rows: pd.DataFrame, pattern: str, sign: int = 1) -> set[int]:
    """Among the misses whose names match: `sign` if the model is too high, −`sign` if too low."""
    missed = rows[~rows.kept & rows.index.str.fullmatch(pattern)]
    return set(np.where(missed["median"] > missed.observed, sign, -sign).tolist())


def _floods(rows: pd.DataFrame, step: Step) -> str:
    size, tail = _sides(rows, "peak_mean|peak_10yr|record_max"), _sides(rows, "peak_cv|gpd_shape")
    events = floods(step)
    if len(size) == 2:
        text = f"Some {events} are too large and others too small: do not rely on their levels."
    elif -1 in size:
        text = (
            f"The model's {events} are smaller than the river's. Their return levels are likely "
            "too low, which is the unsafe side for design."
        )
    elif size:
        text = (
            f"The model's {events} are larger than the river's. Their return levels are likely "
            "too high, which is safe but costly."
        )
    elif tail:
        way = "off" if len(tail) == 2 else "too high" if 1 in tail else "too low"
        text = (
            f"The size of the observed {events} is matched, but not how fast they grow with "
            f"rarity. Levels beyond the record may be {way}."
        )
    else:
        text = f"The size of the observed {events} is matched."
    if _sides(rows, "flood_.*|extremal_index"):
        text += " Their length or clustering differs: take care with volumes and durations."
    return text


def _droughts(rows: pd.DataFrame, step: Step) -> str:
    harsher = _sides(rows, "low.*|record_min", -1) | _sides(rows, "drought_.*|zero_share|storage")
    if len(harsher) == 2:
        return (
            "Droughts are too mild by some measures, which is the unsafe side for water supply, "
            "and too harsh by others. Check the one that your design depends on."
        )
    if 1 in harsher:
        return (
            "By some measures the model's droughts are harsher than the river's. A design that "
            "rests on those measures alone is cautious."
        )
    return (
        "By some measures the model's droughts are milder than the river's, so a supply "
        "designed on them may fail more often than planned."
    )


def _persistence(rows: pd.DataFrame, step: Step) -> str:
    yearly = _sides(rows, "annual_.*|hurst_k" if step.period > 1 else ".*")
    parts = []
    if len(yearly) == 2:
        parts.append("Wet and dry years do not follow each other as they do in the river.")
    elif yearly:
        strength, storage = ("strong", "over") if 1 in yearly else ("weak", "under")
        parts.append(
            f"Swings between wet and dry years are too {strength}, so storage over several years "
            f"may be {storage}estimated."
        )
    if step.period > 1 and _sides(rows, r"lag\d+|rising_share|flashiness"):
        parts.append("Within the year, flow does not rise and recede quite as the river's does.")
    return " ".join(parts)


def _months(rows: pd.DataFrame, step: Step) -> str:
    if _sides(rows, r"mean_\d+"):
        return "Some months are too wet or too dry: take care with seasonal supply and storage."
    return "The monthly means are matched, but not how some months vary between years."


def _distribution(rows: pd.DataFrame, step: Step) -> str:
    if side := _sides(rows, "mean"):
        amount, way = ("much", "over") if 1 in side else ("little", "under")
        return f"The model carries too {amount} water, so yields are {way}estimated."
    return "The mean flow is matched, but parts of the flow-duration curve are not."
