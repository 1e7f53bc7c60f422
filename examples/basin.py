"""Several gauges at once: do they flood together, and how high is a rare flood of their sum?

python examples/basin.py [FILE_WITH_A_COLUMN_PER_GAUGE]
"""

import sys

import pandas as pd

import jaxflow as jf

if len(sys.argv) > 1:
    gauges = jf.read(sys.argv[1], column="all")
else:  # two invented rivers, the second fed mostly by the first, two days downstream
    upper, side = jf.demo_record(20), jf.demo_record(20, seed=1)
    gauges = pd.DataFrame({"upper": upper, "lower": upper.shift(2) + 0.3 * side})

basin = jf.fit(gauges)
print(basin, "\n")

flow = basin.simulate(years=20, members=50, seed=1)
simulated = flow.stack(day=("member", "time")).to_pandas().T
print("Correlation of daily flow in the record", gauges.corr().round(2), sep="\n")
print("and in the simulation", simulated.corr().round(2), "", sep="\n")

risk = jf.joint_risk(basin, period=10, window=5, members=250)
print("Chance a year that so many gauges have a 10-year flood", risk.round(3).to_string(), sep="\n")

levels = jf.return_levels(basin, [10, 100], total=True, refits=0, members=250)
print("\nFloods of the summed flow", levels.round(1), sep="\n")
