"""Ooms & Franses (1998): seasonal long memory in the Fraser's monthly flow.

    python examples/ooms_franses.py [MONTHLY_FILE]

The paper's record is the Fraser at Hope (Water Survey of Canada 08MF005) in m³/s. Without a file,
a synthetic river stands in.
"""

import argparse

import numpy as np

import jaxflow as jf
from jaxflow import stats


def samples(path):
    """The paper's sample if the record has it, else all but two years; and what came after."""
    flow = jf.aggregate(jf.read(path) if path else jf.demo_record(79))
    paper = flow["1913-10":"1990-12"]
    past = paper if paper.count() == 77 * 12 + 3 else flow[:-24]
    return past, flow[flow.index > past.index[-1]]


def show(title, table):
    print(f"\n{title}\n{table.round(3).to_string()}")


def main():
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("path", nargs="?")
    past, later = samples(parser.parse_args().path)

    fit = jf.Sparfima(p=3, transform="log").fit(past)
    print("Table 1", fit, sep="\n")
    logs = np.log(past)
    show("Figure 2: correlations at yearly lags", stats.yearly_autocorrelation(logs, 8).estimate)
    show("Figure 2: spectra by cycles a year", stats.yearly_spectrum(logs).estimate.iloc[:, ::10])
    show("Tests of D = 0", fit.test_d())
    print(f"\nTest that only the intercept is periodic: p = {fit.test_periodicity().pvalue:.2g}")
    responses = fit.impulse_response(10)
    for year in (0, 1, 9):
        show(f"Tables 2 and 3: responses in year T + {year}", responses.loc[year])
    show("The next two years", fit.forecast(24).assign(happened=later))


if __name__ == "__main__":
    main()
