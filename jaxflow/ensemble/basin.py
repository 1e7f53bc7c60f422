"""Several gauges' processes as one, coupled through their random words.

Every gauge keeps its own model. The members draw stretches of historical time, the same for all
gauges, and each gauge gets the ranks that its own residuals had then, as uniform random words.
What was extreme together is so again, and within a stretch a flood wave keeps its travel time.
"""

from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from jaxflow.core import random
from jaxflow.core.fusion import fused
from jaxflow.core.node import Node
from jaxflow.core.random import Stream
from jaxflow.ensemble.process import Outcome, Process, Year
from jaxflow.series.calendar import LEAP_SEASON


class SharedDays(Node):
    """Picks the historical step behind each simulated one.

    `cells` has, for each step of some whole years of `period` steps, the width in random words
    that one rank covers. A stretch lasts `stretch` steps and starts within `shift` steps of the
    same time of year.
    """

    def __init__(self, cells: np.ndarray, period: int, stretch: int, shift: int) -> None:
        self.cells, self.period, self.stretch, self.shift = cells, period, stretch, shift

    def places(self, stream: Stream, year: Year) -> Array:
        """Positions (steps, members) in the historical table."""
        steps, window = len(year.season), 2 * self.shift + 1
        # Each member cuts its year at other dates, so that no date is always a seam.
        phase = random.index(stream.fold(0).bits(1), self.stretch)
        words = stream.fold(1).bits(steps // self.stretch + 2)
        years = random.index(words, len(self.cells) // self.period)
        shifts = random.index(words << np.uint32(16), window) - self.shift
        stretch = (jnp.arange(steps, dtype=jnp.int32)[:, None] + phase) // self.stretch
        start = jnp.take_along_axis(years * self.period + shifts, stretch, 0, mode="clip")
        first = year.season[0] - (self.period == 365) * (year.season[0] > LEAP_SEASON)
        return (start + first + jnp.arange(steps, dtype=jnp.int32)[:, None]) % len(self.cells)

    def jitter(self, places: Array, bits: Array) -> Array:
        """A uniform point within each rank, so that the words are continuous and unbounded."""
        width = random.take(self.cells, places)  # type: ignore[arg-type]
        inside = (random.uniform(bits) * width.astype(jnp.float32)).astype(jnp.int32)
        return jnp.minimum(inside, width - 1).astype(jnp.uint32)


def _words(floors: Array, places: Array, jitter: Array) -> Array:
    return random.take(floors, places) + jitter


class BasinProcess(Process):
    """`processes`, one per gauge, driven by `floors` (site, step): the lowest word of each rank."""

    def __init__(self, processes: list[Process], floors: np.ndarray, days: SharedDays) -> None:
        # Gauges whose processes have the same form share one loop body, whatever their number.
        forms: dict[Any, list[int]] = {}
        for site, process in enumerate(processes):
            leaves, structure = jax.tree.flatten(process)
            forms.setdefault((structure, tuple(map(np.shape, leaves))), []).append(site)
        self.groups = [
            (jax.tree.map(lambda *x: np.stack(x), *(processes[k] for k in sites)), floors[sites])
            for sites in forms.values()
        ]
        self.order = tuple(np.argsort(np.concatenate(list(forms.values()))).tolist())
        self.days, self.sites = days, len(processes)
        self.warmup = np.int32(max(int(process.warmup) for process in processes))

    def start(self, stream: Stream) -> list[Any]:
        return [
            lax.map(
                lambda site, group=group: site[0].start(stream.fold(group, site[1])),
                (stacked, jnp.arange(len(floors), dtype=jnp.int32)),
            )
            for group, (stacked, floors) in enumerate(self.groups)
        ]

    def advance(self, state: Any, stream: Stream, year: Year, fuse: bool) -> Outcome:
        places = fused(SharedDays.places, self.days, stream.fold(2), year, enabled=fuse)
        bits = stream.many_bits(len(year.season), fuse)
        jitter = fused(SharedDays.jitter, self.days, places, bits, enabled=fuse)

        def gauge(site: tuple[Process, Array, Any]) -> Outcome:
            process, floors, own = site
            words = fused(_words, floors, places, jitter, enabled=fuse)
            return process.respond(process.renew(own, stream.fold(1), year), words, year, fuse)

        parts = [
            lax.map(gauge, (*group, own)) for group, own in zip(self.groups, state, strict=True)
        ]
        flow = jnp.concatenate([part.flow for part in parts])
        if self.order != tuple(range(self.sites)):
            flow = flow[np.array(self.order, np.int32)]
        negative = sum(site for part in parts for site in part.negative)
        return Outcome([part.state for part in parts], flow, jnp.asarray(negative))
