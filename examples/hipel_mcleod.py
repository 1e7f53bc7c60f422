"""Hipel & McLeod (1994), chapter 10: does annual flow need long memory?

    python examples/hipel_mcleod.py [FOLDER]

FOLDER holds the book's series as mstouis.dat, neumunas.dat and so on: a title line, then numbers.
Without it, stand-ins are simulated from the book's ARMA models.
"""

import sys
from pathlib import Path

import numpy as np
import pandas as pd
from scipy import signal

import jaxflow as jf

# Length, the ARMA model of Table 10.6.3 with its coefficients, and H of Table 10.4.3.
RIVERS = {
    "mstouis": (96, jf.Arma(0, 1), [], [0.309], 0.674),
    "neumunas": (132, jf.Arma(0, 1, transform="log"), [], [0.222], 0.591),
    "danube": (120, jf.Arma(0, 0), [], [], 0.548),
    "rhine": (150, jf.Arma(0, 0), [], [], 0.510),
    "ogden": (97, jf.Arma(3, 0, zero_ar=[2]), [0.626, 0, 0.184], [], 0.949),
    "gota": (150, jf.Arma(2, 0), [0.591, -0.274], [], 0.839),
}
# Table 10.5.3: the mean rescaled adjusted range of FGN, by H and length.
RANGES = {(0.7, 50): 10.4007, (0.7, 200): 27.7601, (0.9, 50): 13.2284, (0.9, 200): 42.6710}


def read(folder, name):
    body = (Path(folder) / f"{name}.dat").read_text().split("\n", 1)[1]
    return np.array(body.replace("\x1a", " ").split(), float)


def stand_in(rng, length, ar, ma):
    noise = rng.standard_normal(length + 100)
    return 1000 + 100 * signal.lfilter(np.r_[1, ma], np.r_[1, -np.array(ar)], noise)[100:]


def main(folder=None):
    rng, rows, armas = np.random.default_rng(0), {}, {}
    if folder is None:
        print("No folder was given: these are simulated stand-ins, so H will not be the book's.")
    for name, (length, model, ar, ma, hurst) in RIVERS.items():
        flow = stand_in(rng, length, ar, ma) if folder is None else read(folder, name)
        fgn, armas[name] = jf.Fgn().fit(flow), model.fit(flow)
        # The book's AIC leaves out a constant and does not count the variance.
        left_out = len(flow) * np.log(2 * np.pi * np.e) + 2
        rows[name] = {
            "H, book": hurst,
            "H": fgn.hurst,
            "s.e.": fgn.stderr["hurst"],
            "K": jf.stats.hurst_k(flow),
            "AIC FGN": fgn.aic - left_out,
            "AIC ARMA": armas[name].aic - left_out,
            "white FGN": jf.stats.cumulative_periodogram(fgn.residuals).pvalue,
            "white ARMA": jf.stats.cumulative_periodogram(armas[name].residuals).pvalue,
        }
    table = pd.DataFrame(rows).T
    print("\nTables 10.4.3 and 10.4.4, with the residuals' cumulative periodogram p-values")
    print(table.round(3).to_string())
    print(f"AIC prefers ARMA for {(table['AIC ARMA'] < table['AIC FGN']).sum()} of 6 (book: 6).")
    if folder is not None:
        print("The book's ARMA AIC is 1389.0 for the Danube (a misprint), 1172.1 for Ogden.")

    print("\nTable 10.5.3: the mean rescaled adjusted range of FGN")
    for (hurst, length), printed in RANGES.items():
        paths = jf.Fgn().with_params(hurst=hurst).simulate(length, 10_000, seed=1)
        mean = float(jf.stats.rescaled_range(paths).mean())
        print(f"H = {hurst}, N = {length:3}: {mean:6.2f} (book: {printed:.2f})")

    test = jf.preservation(armas, members=2000)
    print("\nTables 10.6.4 and 10.6.5: do the ARMA models preserve Hurst's K?")
    print(test.table[["observed", "mean", "p"]].round(3).to_string())
    print(f"Chi-squared {test.chi2:.2f} on {test.freedom} degrees of freedom (book: 11.78 on 12).")


if __name__ == "__main__":
    main(*sys.argv[1:2])
