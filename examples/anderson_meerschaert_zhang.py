"""Anderson, Meerschaert & Zhang (2012): a PARMA(1, 1) forecast of the Fraser, 24 months ahead.

    python examples/anderson_meerschaert_zhang.py [MONTHLY_FILE] [--figure forecast.png]

The paper's record is the Fraser at Hope (Water Survey of Canada 08MF005) in m³/s. Without a file,
a synthetic river stands in.
"""

import argparse

import pandas as pd

import jaxflow as jf
from jaxflow import stats

HELD_OUT = 24


def record(path):
    """The paper's 72 water years if the record has them, else all of it."""
    flow = jf.aggregate(jf.read(path) if path else jf.demo_record(72))
    paper = flow["1912-10":"1984-09"]
    return paper if paper.count() == 72 * 12 else flow


def draw(forecast, happened, path):
    from matplotlib.figure import Figure

    figure = Figure(figsize=(8, 4), layout="constrained")
    axes = figure.subplots()
    axes.fill_between(forecast.index, forecast["lower"], forecast["upper"], alpha=0.2, label="95 %")
    axes.plot(forecast["mean"], "o-", label="forecast")
    axes.plot(happened, "k", label="what happened")
    axes.set_ylabel("monthly mean flow")
    axes.legend()
    figure.savefig(path)


def main():
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("path", nargs="?")
    parser.add_argument("--figure", help="draw the paper's Figure 3 to this file")
    arguments = parser.parse_args()
    flow = record(arguments.path)
    past, happened = flow[:-HELD_OUT], flow[-HELD_OUT:]

    correlation = stats.periodic_autocorrelation(flow, 2)
    seasons = {
        "mean": stats.periodic_mean(flow).estimate,
        "deviation": stats.periodic_std(flow).estimate,
        "lag 1": correlation.estimate[1],
        "lag 1, lower": correlation.lower[1],
        "lag 1, upper": correlation.upper[1],
        "lag 2": correlation.estimate[2],
    }
    print("Figure 2: statistics by month", pd.DataFrame(seasons).round(2).to_string(), sep="\n")

    fit = jf.Parma(1, 1, method="innovations").fit(past)
    print("\nTable 1 (the paper's σ is in cubic feet a second: 35.3147 times m³/s)", fit, sep="\n")
    white = stats.periodic_portmanteau(fit.residuals, fitted=2)
    print(f"Periodic portmanteau test of the residuals: p = {white.total_pvalue:.3f}")

    forecast = fit.forecast(HELD_OUT, variance="asymptotic")
    table = forecast[["lower", "mean", "upper"]].assign(happened=happened)
    inside = table["happened"].between(table["lower"], table["upper"]).sum()
    print("\nFigures 3 and 4: the forecast", table.round(1).to_string(), sep="\n")
    print(f"{inside} of {happened.count()} months fell inside their 95 % interval.")
    if arguments.figure:
        draw(forecast, happened, arguments.figure)


if __name__ == "__main__":
    main()
