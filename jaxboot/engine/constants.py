"""Give a traced computation its own copies of the arrays that it closes over.

JAX may hand such an array to the compiled program on each call. The program would then be tied to the device that
the array was placed on, and would follow any later change to it.
"""

from typing import Any

import jax
import numpy as np
from jax.extend import core


def detached(node: core.ClosedJaxpr) -> core.ClosedJaxpr:
    """A jaxpr whose constants, at any depth, are copies that belong to no device."""
    made: dict[int, Any] = {}

    def of(value: object) -> Any:
        if id(value) not in made:
            made[id(value)] = copied(value)
        return made[id(value)]

    def of_all(values: Any) -> Any:
        parts = [of(value) for value in values]
        return values if all(new is old for new, old in zip(parts, values)) else type(values)(parts)

    def copied(value: Any) -> Any:
        if type(value) in (tuple, list):
            return of_all(value)
        if isinstance(value, core.Literal):
            return core.Literal(_copy(value.val), value.aval) if np.ndim(value.val) else value
        if isinstance(value, core.JaxprEqn):
            params = {name: of(part) for name, part in value.params.items()}
            same = all(params[name] is part for name, part in value.params.items())
            inputs = of_all(value.invars)
            return value if same and inputs is value.invars else value.replace(invars=inputs, params=params)
        if not hasattr(value, "eqns"):
            return value
        jaxpr, consts = getattr(value, "jaxpr", value), getattr(value, "consts", ())
        equations, outputs = of_all(jaxpr.eqns), of_all(jaxpr.outvars)
        if equations is jaxpr.eqns and outputs is jaxpr.outvars and not consts:
            return value
        jaxpr = jaxpr.replace(eqns=equations, outvars=outputs)
        return core.ClosedJaxpr(jaxpr, list(map(_copy, consts))) if hasattr(value, "consts") else jaxpr

    return of(node)


def _copy(value: Any) -> object:
    if isinstance(value, jax.core.Tracer | jax.Ref) or not hasattr(value, "dtype"):
        return value
    if jax.dtypes.issubdtype(value.dtype, jax.dtypes.prng_key):
        with jax.core.eval_context():
            data = jax.device_put(np.array(jax.random.key_data(value)))
            return jax.random.wrap_key_data(data, impl=jax.random.key_impl(value))
    if jax.dtypes.canonicalize_dtype(value.dtype) != value.dtype:  # a plain array would lose its precision
        return value
    return np.array(value)
