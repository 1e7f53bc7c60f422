"""For researchers: a new variance recursion, `vmap` over parameters, and a gradient of a flood.

python examples/new_variance.py [GAUGE_FILE]
"""

import sys

import jax
import jax.numpy as jnp
import numpy as np

import jaxflow as jf

flow = jf.read(sys.argv[1]) if len(sys.argv) > 1 else jf.demo_record(30)


# 1. A new recursion: uncertainty follows the flow, and a rise adds to it for a while.
def update(params, variance, shock, level):
    rise = jnp.tanh(jnp.maximum(shock, 0))
    wetness = params["wet"] * jnp.maximum(level, 0)
    return params["base"] + wetness + params["rise"] * rise + params["memory"] * variance


rising = jf.Variance(
    "rising",
    update,
    start={"base": 0.05, "wet": 0.1, "rise": 0.3, "memory": 0.3},
    constraints={"memory": jf.core.Interval(0, 1)},
)

fit = jf.ArmaArch(variance=rising).fit(flow)
print(fit, f"\n\nAIC of the paper's variance: {jf.ArmaArch().fit(flow).aic:,.1f}\n")
print(jf.return_levels(fit, [10, 100], refits=0), "\n")

# 2. The same pure functions run under vmap. Without `powers`, the recursion's parameters are in
# the unit in which innovations have variance one, and so is the simulated anomaly.
rng = np.random.default_rng(0)
noise = rng.choice(fit.residuals.dropna(), (365, 500))
params = {name: jnp.asarray(fit.params[name]) for name in ("ar", "ma", *rising.start)}


def mean_annual_flood(params):
    """The mean over 500 years of the highest anomaly, at a mean level of 3 with no season."""
    return jf.core.heteroscedastic_filter(rising, params, noise, 3.0).max(0).mean()


draws = np.abs(rng.normal(fit.params["wet"], fit.stderr["wet"], 50))
floods = jax.vmap(lambda wet: mean_annual_flood(params | {"wet": wet}))(draws)
print(f"Mean annual flood over 50 draws of `wet`: {floods.mean():.2f} ± {floods.std():.2f}")

# 3. And under grad: by how many percent does the flood rise for 1 % more of each parameter?
flood, gradient = jax.value_and_grad(mean_annual_flood)(params)
for name in rising.start:
    print(f"Elasticity to {name}: {gradient[name] * params[name] / flood:.3f}")
