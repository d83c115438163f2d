"""Run once, before a loop, the searches that each of its turns would repeat.

A trial may solve for its design, as `censoring_for` does, before it draws anything. XLA moves no loop out of another.
"""

from collections.abc import Callable

import jax
from jax.extend import core

from jaxboot.calling import Array, Tree


def _has_loop(equation: core.JaxprEqn) -> bool:
    inner = (step for part in core.jaxprs_in_params(equation.params) for step in part.eqns)
    return equation.primitive.name in ("while", "scan") or any(map(_has_loop, inner))


def _inputs(equation: core.JaxprEqn) -> set[core.Var]:
    return {atom for atom in equation.invars if not isinstance(atom, core.Literal)}


def _invariant_loops(jaxpr: core.Jaxpr) -> list[core.JaxprEqn]:
    """The equations with a loop that do not depend on the jaxpr's argument, and all that lead to them."""
    varying, invariant = set(jaxpr.invars), []
    for equation in jaxpr.eqns:
        if equation.effects or _inputs(equation) & varying:
            varying.update(equation.outvars)
        else:
            invariant.append(equation)
    needed: set[core.Var] = set()
    chosen = []
    for equation in reversed(invariant):
        if needed.intersection(equation.outvars) or _has_loop(equation):
            needed |= _inputs(equation)
            chosen.append(equation)
    return chosen[::-1]


def hoisted(function: Callable[[Array], Tree], example: Array) -> tuple[Callable[[Array], Tree], Tree]:
    """`function`, with the loops that do not depend on its argument done now; and the shapes of its result."""
    traced, shapes = jax.make_jaxpr(function, return_shape=True)(example)
    jaxpr, early = traced.jaxpr, _invariant_loops(traced.jaxpr)
    moved = set(map(id, early))
    made = [variable for equation in early for variable in equation.outvars if not isinstance(variable, core.DropVar)]
    values = jax.core.eval_jaxpr(jaxpr.replace(eqns=early, outvars=made), traced.consts, example)
    late = jaxpr.replace(eqns=[step for step in jaxpr.eqns if id(step) not in moved], invars=[*jaxpr.invars, *made])

    def rest(argument: Array) -> Tree:
        leaves = jax.core.eval_jaxpr(late, traced.consts, argument, *values)
        return jax.tree.unflatten(jax.tree.structure(shapes), leaves)

    return rest, shapes
