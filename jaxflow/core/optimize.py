"""The one optimiser: an Optax loop inside `lax.while_loop`, safe under `jit` and `vmap`."""

import enum
from collections.abc import Callable, Mapping
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
import optax
from jax import Array, lax
from jax.flatten_util import ravel_pytree

from jaxflow.core.constraints import Constraint, constrain, unconstrain

Optimizer = optax.GradientTransformation


class Status(enum.IntEnum):
    """Why the optimiser stopped."""

    CONVERGED = 0
    MAX_STEPS = 1
    STALLED = 2
    NOT_FINITE = 3

    @property
    def message(self) -> str:
        """The reason in words, with what to try next."""
        return _MESSAGES[self]


_MESSAGES = {
    Status.CONVERGED: "converged",
    Status.MAX_STEPS: "the optimiser ran out of steps before the gradient vanished; "
    "try a lower order or another optimiser",
    Status.STALLED: "the optimiser found no lower point although the gradient is not zero; "
    "the model may have more parameters than the data can fix, so try a lower order",
    Status.NOT_FINITE: "the objective or its gradient was not finite; "
    "check the data and that the starting values satisfy the constraints",
}
_RUNNING = -1


class Solution(NamedTuple):
    """Where the optimiser stopped. Under `vmap` every field has one entry per problem."""

    params: Any
    value: Array
    gradient_norm: Array
    steps: Array
    status: Array

    @property
    def converged(self) -> Array:
        """Whether the stopping rule was met."""
        return self.status == Status.CONVERGED.value

    @property
    def message(self) -> str:
        """The status in words; for a batch, that of the worst problem."""
        return Status(int(np.max(self.status))).message


def minimize(
    objective: Callable[[Any], Array],
    start: Any,
    *,
    constraints: Mapping[str, Constraint] | None = None,
    optimizer: Optimizer | None = None,
    tolerance: float | None = None,
    max_steps: int | None = None,
) -> Solution:
    """Minimise `objective(params)` from `start`, a pytree (a dict, with `constraints`).

    It converges when no entry of the gradient in the unconstrained coordinates exceeds
    `tolerance` (1e-7 in float64, 1e-3 in float32), so scale the objective to about one: use a
    mean, not a sum. A point that rounding leaves no way to improve counts as converged if its
    gradient is below 300 times the tolerance. The default optimiser is L-BFGS with at most
    500 steps; any other Optax optimiser gets 20,000.

    >>> fit = minimize(lambda p: (p["a"] - 2) ** 2, {"a": 1.0}, constraints={"a": Positive()})
    """
    flat, unravel = ravel_pytree(unconstrain(constraints, start) if constraints else start)
    flat = flat.astype(jnp.result_type(flat.dtype, 1.0))
    limit = tolerance or (1e-7 if flat.dtype == jnp.float64 else 1e-3)
    most = max_steps or (500 if optimizer is None else 20_000)

    def natural(x: Array) -> Any:
        return constrain(constraints, unravel(x)) if constraints else unravel(x)

    def value_of(x: Array) -> Array:
        value = jnp.asarray(objective(natural(x)), x.dtype)
        # A line search backs away from an infinite value but is lost on a NaN.
        return jnp.where(jnp.isfinite(value), value, jnp.inf)

    if flat.size == 0:
        zero = jnp.zeros((), jnp.int32)
        return Solution(natural(flat), value_of(flat), jnp.zeros((), flat.dtype), zero, zero)

    solver = optax.with_extra_args_support(optax.lbfgs() if optimizer is None else optimizer)
    state = solver.init(flat)
    searches = optax.tree.get(state, "grad") is not None

    def judge(value: Array, grad: Array, steps: Array, stuck: Array) -> Array:
        norm = jnp.max(jnp.abs(grad))
        rules = [
            (~jnp.isfinite(value + norm), Status.NOT_FINITE),
            ((norm <= limit) | (stuck & (norm <= 300 * limit)), Status.CONVERGED),
            (stuck, Status.STALLED),
            (steps >= most, Status.MAX_STEPS),
        ]
        status = jnp.int32(_RUNNING)
        for met, outcome in reversed(rules):
            status = jnp.where(met, jnp.int32(outcome.value), status)
        return status

    def step(carry: tuple) -> tuple:
        x, value, grad, state, steps, idle, _ = carry
        change, state = solver.update(grad, state, x, value=value, grad=grad, value_fn=value_of)
        moved = x + change
        if searches:  # the line search has already evaluated the new point
            lower, slope = optax.tree.get(state, "value"), optax.tree.get(state, "grad")
            rounding = 4 * jnp.finfo(x.dtype).eps * jnp.abs(value)
            idle = jnp.where(lower < value - rounding, 0, idle + 1)
        else:
            lower, slope = jax.value_and_grad(value_of)(moved)
        status = judge(lower, slope, steps + 1, idle >= 3)
        broken = status == Status.NOT_FINITE.value
        x, value, grad = (
            jnp.where(broken, old, new) for old, new in ((x, moved), (value, lower), (grad, slope))
        )
        return x, value, grad, state, steps + 1, idle, status

    value, grad = jax.value_and_grad(value_of)(flat)
    zero = jnp.int32(0)
    first = (flat, value, grad, state, zero, zero, judge(value, grad, zero, jnp.bool_(False)))
    x, value, grad, _, steps, _, status = lax.while_loop(lambda c: c[-1] == _RUNNING, step, first)
    return Solution(natural(x), value, jnp.max(jnp.abs(grad)), steps, status)
