"""Elek & Márkus (2004): long memory, and three variances for its innovations.

    python examples/elek_markus_2004.py [GAUGE_FILE]

The paper's Tisza records are not public. Give any long daily record, or none for a synthetic one.
"""

import sys
import warnings

import numpy as np
import pandas as pd

import jaxflow as jf

LEVELS = [0.9, 0.95, 0.99, 0.999, 1]
CRITICAL = 37.57  # Ljung-Box with 20 lags, at the 1 % level
EQUATION_14 = {"a0": 0.0062, "a1": 0.38, "b1": 0.46, "s": 3.51}


def ljung_box(series):
    return jf.stats.ljung_box(series).statistic


def verdict(holds, finding):
    print(f"  {'agrees:   ' if holds else 'DISAGREES:'} {finding}")


def main(path=None):
    # These models let flow fall below zero; the share is printed in place of the warning.
    warnings.filterwarnings("ignore", ".*below zero", jf.JaxflowWarning)
    flow = jf.demo_record(60) if path is None else jf.read(path)
    years = round(len(flow) / 365.25)

    variances = "constant", "garch", "smooth-garch"
    fits = {v: jf.FarimaGarch(2, 1, variance=v, truncate=200).fit(flow) for v in variances}
    linear, smooth = fits["constant"], fits["smooth-garch"]
    print(smooth, f"\n\nThe paper's equation 14, for the Tisza: {EQUATION_14}")

    print("\nSection 1: H of the standardised record")
    for method in ("rs", "variance", "gph", "whittle"):
        print(f"  {method:9}{jf.stats.hurst(linear.standardized, method):.3f}")

    rows = {"observed": np.nanquantile(flow, LEVELS)}
    for name, fit in fits.items():
        try:
            paths = fit.simulate(years, 20, seed=1)
        except jf.JaxflowError as error:
            print(f"{name}: {error}")
            rows[name] = np.full(len(LEVELS), np.inf)
        else:
            rows[name] = np.median(np.quantile(paths, LEVELS, axis=1), axis=1)
            print(f"{name}: {paths.attrs['negative_share']:.1%} of days were set to zero")
    table = pd.DataFrame(rows, [*(f"{100 * level:g} %" for level in LEVELS[:-1]), "maximum"])
    print("\nFigures 4 and 11: high quantiles, as medians of 20 series as long as the record")
    print(table.to_string(float_format="{:.4g}".format))

    ratio = table.div(table["observed"], axis=0)
    miss = np.abs(np.log(ratio[list(variances)].loc[["99 %", "99.9 %"]])).mean()
    print("\nThe paper's findings, on this record")
    verdict(linear.hurst - 2 * linear.stderr["d"] > 0.5, "H is significantly above one half")
    verdict(linear.beran_test().pvalue > 0.05, "Beran's test accepts FARIMA(2, d, 1)")
    verdict(ljung_box(linear.residuals**2) > CRITICAL, "the squared innovations are correlated")
    verdict(ljung_box(smooth.residuals**2) < CRITICAL, "the squared GARCH residuals are not")
    verdict(ratio["constant"]["maximum"] < 1, "the linear model's maximum is too low")
    verdict(ratio["garch"]["maximum"] > 1.5, "standard GARCH's is far too high")
    verdict(ratio["smooth-garch"]["maximum"] > 1, "the bounded variance's is too high as well")
    verdict(miss.idxmin() == "smooth-garch", "the bounded variance has the best high quantiles")


if __name__ == "__main__":
    main(*sys.argv[1:2])
