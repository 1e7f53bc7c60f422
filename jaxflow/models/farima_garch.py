"""Long memory with innovations of bounded, clustered variance (Elek & Márkus 2004)."""

from dataclasses import KW_ONLY, dataclass, replace
from typing import Any

import numpy as np

from jaxflow.core.variance import Variance
from jaxflow.models import daily
from jaxflow.models.base import Estimate
from jaxflow.models.estimation import maximize
from jaxflow.models.farima import Farima, FractionalModel
from jaxflow.models.fit import Fit
from jaxflow.models.linear import filters
from jaxflow.models.linear.model import Fitted
from jaxflow.models.linear.orders import only
from jaxflow.models.noise import fit_noise
from jaxflow.series.record import Record, padded


@dataclass(frozen=True)
class FarimaGarch(FractionalModel):
    """Daily flow = trend + seasonal mean + seasonal scale × xₜ, where (equations 1, 11 and 12)

        Φ(B)(1 − B)^d xₜ = Ψ(B) εₜ,    εₜ = σₜ Zₜ,    σₜ² = a₀ + a₁ (1 − exp(−s εₜ₋₁²)) + b₁ σₜ₋₁²

    The parameters are `ar`, `ma`, `d`, `a0`, `a1`, `b1` and `s`, all for the standardised series
    x. The filter is fitted by Whittle's method, then the variance by quasi-maximum likelihood.
    All standard errors are of the sandwich kind.

    Args:
        p, q: The orders. `FarimaGarch.search(flow)` chooses them.
        variance: "smooth-garch" as above, the standard "garch", "constant", or a `Variance`.
        noise: Z is resampled within months ("bootstrap"), the same with generalised Pareto
            tails ("pareto"), "gaussian" or "student".
        trend: What ensembles do with the linear trend: hold it at the record's "end" or at a
            date, or "follow" it. None fits no trend.
        transform: None, "log", a Box–Cox λ, or "estimate" to fit λ with the filter.
        truncate: Cut the filter after this lag, as the paper does at 200, and lose the memory
            beyond it.
        window: The width in days of the loess behind the seasonal mean and scale.
    """

    p: int = 2
    q: int = 1
    _: KW_ONLY
    variance: str | Variance = "smooth-garch"
    noise: str = "bootstrap"
    trend: str | None = "end"
    transform: str | float | None = None
    truncate: int | None = None
    window: int = 91

    _steps = ("day",)
    _least_years = 2

    def __post_init__(self) -> None:
        super().__post_init__()
        self._recursion()

    def with_params(
        self,
        *,
        d: float,
        ar: Any = (),
        ma: Any = (),
        mean: Any = 0.0,
        scale: Any = 1.0,
        df: float | None = None,
        **variance: float,
    ) -> Fit:
        """The model with given parameters and no record.

        `variance` is `a0`, `a1`, `b1` and `s`. `mean` and `scale` are one number, or one for each
        of 365 or 366 days. The noise is Gaussian, or with `noise="student"` has `df` degrees of
        freedom.
        """
        params = self._given_filter(ar, d, ma) | daily.given_variance(self._recursion(), variance)
        return self._built("day", params, mean, scale, 1.0, **self._given_noise(df))

    def _recursion(self) -> Variance:
        return daily.recursion_of(self.variance)

    def _screened(self) -> Farima:
        shared = {name: getattr(self, name) for name in ("trend", "transform", "window")}
        return Farima(self.p, self.q, method="whittle", noise="gaussian", **shared)

    def _finish(self, record: Record, fitted: Fitted, estimate: Estimate, errors: bool) -> Estimate:
        recursion, scale = self._recursion(), float(estimate.arrays["scale"])
        shocks, usable = self._shocks(record, fitted, estimate), self._usable(record)
        data = padded(shocks), padded(fitted.solved.filled / scale), padded(usable)
        count = int(usable.sum())
        best = maximize(
            daily.variance_terms,
            recursion.start,
            data,
            count=count,
            constraints=recursion.constraints,
            static=(recursion,),
            optimizer=fitted.optimizer,
            errors=errors,
        )
        variance = daily.variances_of(recursion, best.params, *data)
        residuals = shocks / np.sqrt(variance[: len(record)])
        law, notes = fit_noise(self._noise_kind(record.step), residuals, record)
        if self.variance == "garch" and (total := best.params["a1"] + best.params["b1"]) >= 1:
            notes += (
                f"a1 + b1 = {total:.2f} is not below one, so the innovations have no finite "
                "variance and floods will be far too large. Use variance='smooth-garch'.",
            )
        stderr = only(estimate.stderr) | daily.rescaled(recursion, best.stderr(), scale)
        if errors:
            stderr |= filters.sandwich_errors(estimate.params, shocks)
            stderr["d"] = np.where(np.isnan(estimate.stderr["d"]), np.nan, stderr["d"])
        arrays = self._end_state(fitted, estimate) | {
            "shocks": shocks,
            "covariance": daily.draw_covariance(recursion, best),
            "end_variance": np.array(variance[len(record)]),
        }
        return replace(
            estimate,
            params=only(estimate.params, "ar", "ma", "d")
            | daily.rescaled(recursion, best.params, scale),
            stderr=stderr,
            loglik=best.loglik
            - count * np.log(scale)
            + fitted.scaling.log_jacobian(record, usable),
            parameters=estimate.parameters - 1 + len(recursion.start),
            observations=count,
            converged=estimate.converged and best.converged,
            message=best.message if estimate.converged else estimate.message,
            residuals=residuals,
            arrays=estimate.arrays | law | arrays,
            notes=estimate.notes + notes,
        )

    def _forecast(self, fit: Fit, steps: int, level: float) -> None:
        return None
