"""Compiling a function into one CPU kernel.

XLA's CPU runtime dispatches every operation of a loop body on every pass, which costs more than
a day of simulation for a block of members. It compiles small loops whole, and marks them with an
attribute on a call. `fused` sets the same attribute on larger ones. A compiler that ignores it
gives the same results, more slowly.
"""

from collections.abc import Callable
from typing import Any

import jax
from jax.experimental.xla_metadata import set_xla_metadata
from jax.extend.core import Jaxpr, jaxprs_in_params

# What the whole-loop emitter is known to handle. It rejects operations that need the runtime
# (sorts, scatters, FFTs, library calls), so a function with anything else is compiled as usual.
_PLAIN = frozenset(
    """abs add add_any and asinh atan2 bitcast_convert_type broadcast_in_dim ceil clamp
    closed_call concatenate cond convert_element_type copy cos custom_jvp_call div dynamic_slice
    dynamic_update_slice eq erf erf_inv erfc exp exp2 expm1 floor gather ge gt integer_pow iota
    is_finite jit le log log1p logistic lt max min mul ne neg not or pad pow reduce_and
    reduce_max reduce_min reduce_or reduce_sum rem reshape rev round rsqrt scan select_n
    shift_left shift_right_arithmetic shift_right_logical sign sin slice split sqrt square
    squeeze stack stop_gradient sub tanh transpose unstack while xor""".split()  # noqa: SIM905
)


def _is_plain(jaxpr: Jaxpr) -> bool:
    return all(
        equation.primitive.name in _PLAIN and all(map(_is_plain, jaxprs_in_params(equation.params)))
        for equation in jaxpr.eqns
    )


def fused(function: Callable[..., Any], *args: Any, enabled: bool = True) -> Any:
    """`function(*args)` as one kernel, inside a function being compiled for the CPU.

    The call is also a fence: its inputs are computed once and stored, not fused into it.
    """
    if not enabled:
        return function(*args)
    jitted = jax.jit(function)
    jaxpr = jitted.trace(*args).jaxpr.jaxpr
    if not jaxpr.eqns or not _is_plain(jaxpr):
        return jitted(*args)
    return set_xla_metadata(jitted(*args), xla_cpu_small_call="true", inlineable="false")
