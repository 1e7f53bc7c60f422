"""The fit of a stationary linear model, and Beran's test of it."""

from typing import Any

import numpy as np
import pandas as pd
from scipy import special

from jaxflow.errors import JaxflowError
from jaxflow.models.fit import Fit
from jaxflow.models.linear.scaling import Scaling
from jaxflow.stats.correlation import TestResult, periodogram

CANDIDATES = ("p", "q", "loglik", "aic", "bic", "hurst", "beran", "admissible")


class LinearFit(Fit):
    """A fitted `Arma`, `Farima`, `FarimaGarch` or `Fgn`."""

    @property
    def _scaling(self) -> Scaling:
        return Scaling.of(self._estimate.arrays)

    @property
    def hurst(self) -> float:
        """H = d + ½, with the standard error of d. An ARMA process has H = ½."""
        params = self._estimate.params
        return float(params["hurst"] if "hurst" in params else params.get("d", 0) + 0.5)

    @property
    def mean(self) -> Any:
        """The mean of the (transformed) flow at the record's end: a number, or one per season."""
        return np.squeeze(self._scaling.level)[()]

    @property
    def scale(self) -> Any:
        """What the flow's departure from `mean` is divided by; 1 if there are no seasons."""
        scaling = self._scaling
        return scaling.stretch * scaling.spread if self._step.period > 1 else np.float64(1)

    @property
    def trend(self) -> float:
        """The change in `mean` per year; zero if no trend was fitted."""
        return float(self._scaling.slope * self._scaling.stretch * self._step.per_year)

    @property
    def standardized(self) -> pd.Series:
        """The series that the filter was fitted to: the record less trend and mean, over scale."""
        record, scaling = self._require_record("a standardised record"), self._scaling
        unit = scaling.stretch * scaling.spread[0] if self._step.period == 1 else 1.0
        return record.series(unit * scaling.standardized(record))

    @property
    def candidates(self) -> pd.DataFrame:
        """For a fit from `search`, every order that was tried, best first.

        `beran` is the p-value of `beran_test`. An order is not `admissible` if it did not
        converge or has an estimate on a limit.
        """
        if "candidates" not in self._estimate.arrays:
            name = type(self.model).__name__
            raise JaxflowError(f"The order was given, not searched for. Use {name}.search(flow).")
        table = pd.DataFrame(self._estimate.arrays["candidates"], columns=list(CANDIDATES))
        return table.astype({"p": int, "q": int, "admissible": bool}).set_index(["p", "q"])

    def beran_test(self) -> TestResult:
        """Beran's (1992) goodness of fit, from all autocorrelations of the innovations at once.

        With I their periodogram, T = mean(I²) / (2π mean(I)²). If the model is right, T is normal
        with mean 1/π and variance 2/(π²N), and a wrong model makes it larger. Gaps are closed up.
        """
        shocks = self._estimate.arrays.get("shocks", self.residuals.to_numpy())
        residuals = shocks[~np.isnan(shocks)]
        power = periodogram(residuals[None])[1]
        statistic = float(np.mean(power**2) / (2 * np.pi * power.mean() ** 2))
        score = np.sqrt(len(residuals) / 2) * (np.pi * statistic - 1)
        return TestResult(statistic, float(special.ndtr(-score)))
