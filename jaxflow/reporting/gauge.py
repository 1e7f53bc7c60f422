"""The report on one gauge, section by section."""

import calendar
from functools import partial

import numpy as np
import pandas as pd

from jaxflow import plot
from jaxflow.analysis.validation import CLOSE
from jaxflow.models.fit import Fit
from jaxflow.models.summary import _rows as parameter_rows
from jaxflow.models.summary import _whiteness
from jaxflow.reporting import answer, provenance, verdict
from jaxflow.reporting.blocks import Block, Cell, Figure, Group, Page, Section, Table, Text
from jaxflow.reporting.diagnostics import diagnostics, hydrographs
from jaxflow.reporting.evidence import BAND, Evidence
from jaxflow.reporting.levels import Levels
from jaxflow.reporting.words import capital, count, listed, number, percent

IN_SAMPLE = (
    "The model was fitted to this same record, and may have been tuned to these very statistics, "
    'so a match is necessary but is no proof. jf.validate(fit, split="half") is the harder test, '
    "on years that the fit has not seen."
)
_SHORT = 30
_MOMENTS = {"mean": "Mean", "sd": "Deviation", "skew": "Skewness"}


def gauge_page(evidence: Evidence, levels: Levels) -> Page:
    fit, record = evidence.fit, evidence.record
    caption = "The model's curve should run through the record's years, the rarest few aside."
    if not len(levels.observed):
        caption = "The record has no well-observed year of this statistic to set beside the curve."
    curve = Figure(capital(levels.name), caption, partial(plot.return_levels, fit, levels=levels))
    frequency = [Group("grid", [curve, answer.level_table(levels)])]
    sections = [
        _answer(evidence, levels),
        Section("levels", "Return levels", [*frequency, *answer.against_classical(levels)]),
        hydrographs(evidence),
        *diagnostics(evidence),
        _validation(evidence),
        _fit(fit),
        _quality(evidence, levels),
    ]
    parts = [f"{capital(record.step.adjective)} record", provenance.period(record), str(fit.model)]
    return Page(_title(record.station), " · ".join(parts), sections, evidence.changes)


def _title(station: str | None) -> str:
    if station and station.isdigit():
        return f"Gauge {station}"
    return station or "Streamflow report"


def _answer(evidence: Evidence, levels: Levels) -> Section:
    record, table, changed = evidence.record, evidence.validation, evidence.changes
    alerts = [Text(note, "alert", "The river seems to have changed") for note in changed]
    alerts += [Text(note, "alert", "Warning from the fit") for note in evidence.fit.warnings]
    if record.years < _SHORT:
        text = (
            f"It has {record.years:.0f} years of values. That says little about rare events, and "
            "a poor model can pass the checks below because their bands are wide."
        )
        alerts.append(Text(text, "alert", "The record is short"))
    summary = (
        f"Of {len(table)} statistics of the record, the model reproduces {table.kept.sum()}. "
        "About one in ten would be missed by chance even if the model were right."
    )
    if changed:
        summary += " A match here is with a mixture of the river before and after its change."
    findings = verdict.findings(table, record, bool(changed))
    blocks: list[Block] = [answer.headlines(levels), answer.cautions(levels), *alerts]
    blocks += [Text(summary, "text", "Does the model match this river?")]
    return Section(
        "answer", "The answer", [*blocks, Group("findings", findings), Text(IN_SAMPLE, "note")]
    )


def validation_rule(members: int) -> str:
    return (
        f"Each statistic is taken of the record and of {members:,} simulated records with the same "
        f"dates and gaps. The model is in line if the record lies in the band that holds {percent(BAND)} of "
        f"them, or within {percent(CLOSE)} of their median."
    )


def checked_row(label: str, row: pd.Series) -> list[str | Cell]:
    """A row of a validation table, for the columns `CHECKED`."""
    side = "too high" if row["median"] > row.observed else "too low"
    result = (
        Cell("in line", "kept")
        if row.kept
        else Cell(side if row.members else "undefined", "missed")
    )
    rank = (
        Cell("–", "wide")
        if np.isnan(row["rank"])
        else Cell(percent(row["rank"]), "wide", row["rank"])
    )
    return [
        label,
        number(row.observed),
        number(row["median"]),
        Cell(answer.span(row), "wide"),
        rank,
        result,
    ]


CHECKED = (
    "Statistic",
    "Record",
    "Model",
    Cell(f"{percent(BAND)} band", "wide"),
    Cell("Rank of record", "wide"),
    "Model is",
)


def _validation(evidence: Evidence) -> Section:
    table, step, rows = evidence.validation, evidence.step, list[list[str | Cell]]()
    for group in [group for group in verdict.TOPICS if group != "months"]:
        part = table[table.group == group]
        rows += [[verdict.topic(group, step)]] * (not part.empty)
        for name, row in part.iterrows():
            unit = verdict.unit_of(str(name), step, evidence.unit)
            rows.append(checked_row(verdict.label(name, row) + f" ({unit})" * bool(unit), row))
    note = f"Model: the simulations' median. Rank: their share below the record. {verdict.RULE}"
    blocks: list[Block] = [Text(validation_rule(evidence.members))]
    blocks.append(Table("Statistics of record and model", CHECKED, rows, note, "validation", table))
    if (table.group == "months").any():
        blocks.append(_months(table, evidence))
    blocks += [Text(text) for text in verdict.left_out(table, step)]
    return Section("validation", "Validation", blocks)


def _months(table: pd.DataFrame, evidence: Evidence) -> Table:
    rows = []
    for month in range(1, 13):
        names = [f"{moment}_{month:02d}" for moment in _MOMENTS]
        cells: list[str | Cell] = [calendar.month_abbr[month]]
        for name in names:
            if name not in table.index:
                cells += ["–", "–"]
                continue
            row = table.loc[name]
            mark, style = ("", "") if row.kept else ("✗\u00a0", "missed")
            cells += [number(row.observed), Cell(mark + number(row["median"]), style)]
        rows += [cells] * bool(table.index.isin(names).any())
    header = ["Month", *(text for name in _MOMENTS.values() for text in (name, "model"))]
    unit = verdict.unit_of("mean", evidence.step, evidence.unit)
    note = "Over the years, of each month's mean flow: the record, then the model. ✗ marks a miss."
    return Table("Months" + f" ({unit})" * bool(unit), header, rows, note)


def _fit(fit: Fit) -> Section:
    facts = [("Model", str(fit.model)), ("Status", fit.message)]
    if np.isfinite(fit.loglik):
        facts += [("Log-likelihood", f"{fit.loglik:,.1f}"), ("AIC", f"{fit.aic:,.1f}")]
    else:
        facts.append(("Log-likelihood, AIC", "none: the model is not fitted by likelihood"))
    if fit._estimate.residuals is not None:
        test = f"{_whiteness(fit._estimate.residuals)}. jf.whiteness(fit) simulates the limits."
        facts.append(("Residuals", test))
    facts += [("Note", line) for line in fit.model._summary(fit) if line.strip()]
    return Section("fit", "The fit", [Group("facts", facts), *_parameters(fit)])


def _parameters(fit: Fit) -> list[Block]:
    """The single parameters, a row each, and the periodic ones with a row for each season."""
    single, periodic = [], dict[str, dict[str, str]]()
    for name, season, value, error in parameter_rows(fit):
        shown = "undefined" if not np.isfinite(error) else number(error, 2) if error else "fixed"
        if season:
            periodic.setdefault(name, {})[season] = f"{number(value)} ({shown})"
        else:
            single.append([name, number(value, 4), shown])
    tables = []
    if single:
        tables.append(Table("Parameters", ["Parameter", "Estimate", "Standard error"], single))
    if periodic:
        rows = pd.DataFrame(periodic).fillna("–").reset_index().to_numpy().tolist()
        tables.append(Table("Parameters by season (standard error)", ["Season", *periodic], rows))
    for first in tables[:1]:
        first.name, first.data = "parameters", fit.table()
        first.note = "In the record's units, after the model's transform if it has one."
    return [*tables]


def _quality(evidence: Evidence, levels: Levels) -> Section:
    record, observed = evidence.record, levels.observed
    facts = provenance.record_facts(record)
    if len(observed) and record.step.period > 1:
        lacking = observed.attrs.get("years_left_out", [])
        text = count(len(observed), "year")
        text += f". Left out for lacking over a tenth: {listed(lacking)}." * bool(lacking)
        facts.insert(3, ("Annual values", text))
    tests = _stationarity(evidence.stationarity)
    return Section("data", "Data quality", [Group("grid", [Group("facts", facts), tests])])


def _stationarity(table: pd.DataFrame | str) -> Block:
    if isinstance(table, str):
        return Text(f"No trend or break was tested for. {table}")
    names = {"mean": "Mean", "max": "Maximum", "low": "Low flow"}
    rows = []
    for name, row in table.iterrows():
        mark = partial(Cell, style="missed" * bool(row.changed))
        trend = number(10 * row.slope, 2), mark(f"{row.trend_pvalue:.2g}")
        rows.append(
            [names[str(name)], *trend, str(row.break_year), mark(f"{row.break_pvalue:.2g}")]
        )
    found = "A change was found." if table.changed.any() else "No change was found."
    note = (
        f"{found} Mann-Kendall and Pettitt tests, allowing for runs of wet and dry years; p below "
        "0.01 counts as a change."
    )
    header = ["Annual", "Trend a decade", "p", "Likeliest break", "p"]
    return Table("Trend and break", header, rows, note, "stationarity", table)
