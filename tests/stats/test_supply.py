import numpy as np
import pytest

from jaxflow import stats

close = np.testing.assert_allclose


def test_flow_duration_equals_numpy(flow):
    flow.iloc[100:900] = np.nan
    close(stats.flow_duration(flow, [0, 5, 99.9, 100]), np.nanpercentile(flow, [100, 95, 0.1, 0]))


def test_droughts_worked_by_hand():
    x = [1, 2, 5, 0, np.nan, 1, 5, 5, 2]
    table = stats.droughts(x, 2)
    close(table[["start", "length", "deficit"]], [[0, 2, 1], [3, 1, 2], [5, 1, 1], [8, 1, 0]])
    close(stats.drought_summary(x, 2, run=2), [2, 2.5, 4, 2, 4])
    assert stats.droughts(np.zeros(400), 0).length.tolist() == [400]


@pytest.mark.parametrize("cycles", [1, 2])
def test_storage_equals_the_reservoir_run_day_by_day(flow, cycles):
    flow.iloc[3000:3100] = np.nan
    flow.iloc[:200] = flow.iloc[-200:] = 0.0
    drawn, worst, demand = 0.0, 0.0, 0.7 * flow.mean()
    for value in flow.dropna().tolist() * cycles:
        drawn = max(0.0, drawn + demand - value)
        worst = max(worst, drawn)
    assert stats.storage(flow, 0.7, relative=True, cycles=cycles) == pytest.approx(worst)


def test_yield_inverts_storage(flow):
    demands = [10.0, 20.0]
    close(stats.firm_yield(flow, stats.storage(flow, demands).to_numpy()), demands)
    assert stats.firm_yield(flow, 0) == pytest.approx(flow.min())
    assert stats.firm_yield(flow, 1e12) == pytest.approx(flow.mean())
