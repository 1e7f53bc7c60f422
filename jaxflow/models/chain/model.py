"""The quantile chain's specification, and the order in which it is fitted."""

from dataclasses import dataclass

import numpy as np
from scipy import special

from jaxflow.core.optimize import Optimizer
from jaxflow.errors import JaxflowError
from jaxflow.models.base import Estimate, Model, Request
from jaxflow.models.chain.calibration import Calibration, Trials, calibrate, turned
from jaxflow.models.chain.curve import level_bounds
from jaxflow.models.chain.process import ChainProcess
from jaxflow.models.chain.targets import TOLERANCES, layout_of
from jaxflow.models.chain.transitions import first_estimate, invert, normal_scores
from jaxflow.models.fit import Fit
from jaxflow.series.record import Record, settled
from jaxflow.series.seasons import require_every_month

_LEAST_FLOODS, _LEAST_WET_DAYS = 6, 100


@dataclass(frozen=True)
class QuantileChain(Model):
    """The default daily generator, for snowmelt, rain-fed and dry rivers alike.

    Tomorrow's change is a quantile of the changes that followed similar days (in season, level
    and trend). Stores of past flow tilt the choice, which gives long recessions and wet and dry
    years. The chain is calibrated by simulation to the record's spells, lows and persistence,
    and mapped to the record's distribution with an extreme-value tail. It has no settings.

    `params` describes that tail: `tail_threshold` (the median annual flood), `tail_scale` and
    `tail_shape` (positive for a heavy tail). The rest of the model is tables. It is not fitted by
    likelihood, so `loglik` and `aic` are NaN. docs/default-model.md has the equations.
    """

    _steps = ("day",)
    _least_years = 10

    def _check(self, record: Record) -> None:
        super()._check(record)
        negative = record.values < 0
        if negative.any():
            first = record.label(int(negative.argmax()))
            raise JaxflowError(
                f"QuantileChain needs flows of zero or more, and the record has {negative.sum():,} "
                f"below zero, the first at {first}. Replace "
                "missing-value codes with NaN, or use ArmaArch if the flow really reverses."
            )
        require_every_month(record, settled(record.observed, 2), 60)
        flow = record.values[record.observed]
        floods, wet = np.count_nonzero(layout_of(record).maxima(flow)), np.count_nonzero(flow)
        if floods < _LEAST_FLOODS or wet < max(_LEAST_WET_DAYS, len(flow) / 200):
            raise JaxflowError(
                f"The river flows on {wet:,} days in {floods} well-observed years. QuantileChain "
                f"needs {_LEAST_FLOODS} such years, {_LEAST_WET_DAYS} days and one day in 200. "
                "Use a longer record, or model monthly or annual totals."
            )

    def _estimate(
        self, record: Record, optimizer: Optimizer | None, start: Calibration | None = None
    ) -> Estimate:
        if optimizer is not None:
            raise JaxflowError("QuantileChain is calibrated by simulation. Leave out `optimizer`.")
        record, notes = _without_spikes(record)
        seen, seasons, layout = record.observed, record.seasons, layout_of(record)
        # Rounding to float32 wipes out the last digits, in which Q and 1000 Q differ once scaled.
        unit = record.values[seen].mean()
        flow = (record.values / unit).astype(np.float32)
        scores = normal_scores(flow.astype(float))
        first = first_estimate(scores, seasons, float(np.mean(flow[seen] == flow[seen].min())))
        trials = Trials(first, flow[seen], scores[seen], layout)
        tail = trials.tail
        calibration = calibrate(trials, start)
        chain = turned(trials.chain, calibration.dials)
        curve, simulated = trials.curve(calibration.dials)

        # Where many levels give a day's flow, take the one that its rank has in the simulation.
        bounds = level_bounds(flow.astype(float), curve)
        by_rank = np.full(len(record), np.nan)
        by_rank[seen] = simulated[(special.ndtr(scores[seen]) * len(simulated)).astype(int)]
        residuals, end = invert(chain, np.clip(by_rank, *bounds), bounds, seasons)
        return Estimate(
            params={
                "tail_threshold": np.array(unit * tail.threshold),
                "tail_scale": np.array(unit * tail.scale),
                "tail_shape": np.array(tail.shape),
            },
            stderr={
                # A sample median's error is 1 / (2 f √n), and the density f here is log 2 / 2σ.
                "tail_threshold": np.array(
                    unit * tail.scale / np.log(2) / layout.full.sum() ** 0.5
                ),
                "tail_scale": np.array(unit * tail.scale_error),
                "tail_shape": np.array(tail.shape_error),
            },
            observations=int(np.isfinite(residuals).sum()),
            message="calibrated by simulation",
            residuals=residuals,
            arrays=chain._asdict()
            | calibration._asdict()
            | {"curve": unit * curve, "end_state": np.hstack(end)},
            notes=notes,
        )

    def _reestimate(self, fit: Fit, record: Record) -> Estimate:
        start = Calibration(*(fit._estimate.arrays[name] for name in Calibration._fields))
        return self._estimate(record, None, start)

    def _process(self, fit: Fit, request: Request) -> ChainProcess:
        return ChainProcess(fit._estimate.arrays, request.resume)

    def _summary(self, fit: Fit) -> list[str]:
        misses = zip(TOLERANCES, fit._estimate.arrays["misses"], strict=True)
        far = [
            f"{name} (too {'high' if miss > 0 else 'low'})"
            for name, miss in misses
            if abs(miss) > 2
        ]
        line = f"Calibration matched {len(TOLERANCES) - len(far)} of {len(TOLERANCES)} statistics"
        return [f"{line}; not {', '.join(far)}" if far else line]


def _without_spikes(record: Record) -> tuple[Record, tuple[str, ...]]:
    """Make gaps of lone days that tower over both their neighbours and every true flood."""
    flow = np.pad(np.nan_to_num(record.values), 1)
    lone = flow[1:-1] > 20 * np.maximum(flow[:-2], flow[2:])
    # Where lone days are common, as on a desert stream, they are what its floods look like.
    others = np.sort(flow)[-4]
    wild = lone & (flow[1:-1] > 3 * max(flow[1:-1][~lone].max(), others))
    if not wild.any():
        return record, ()
    days = ", ".join(
        f"{record.values[k]:g} at {record.label(int(k))}" for k in np.flatnonzero(wild)
    )
    note = (
        f"Left out of the fit as a likely error: {days}, over 20 times the days on either side "
        "and 3 times any other flood. Check it against the source."
    )
    return record.like(np.where(wild, np.nan, record.values)), (note,)
