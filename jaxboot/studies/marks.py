"""Run a trial's trace, and read out the marks that its checks left (`incidents.py`).

A mark within the user's own `jit`, `scan`, `map`, `cond` or `while_loop` is carried out of it.
"""

from collections.abc import Callable, Sequence
from typing import Any

import jax.numpy as jnp
from jax import lax
from jax.extend import core

from jaxboot.calling import Array
from jaxboot.incidents import cause_of

Marks = dict[str, Array]
"""For each cause, whether the trial met it."""
_Values = list[Any]


def evaluated(jaxpr: core.Jaxpr, constants: Sequence[Array], inputs: Sequence[Array]) -> tuple[_Values, Marks]:
    """The outputs of a trace, and its marks."""
    values: dict[core.Var, Array] = dict(zip((*jaxpr.constvars, *jaxpr.invars), (*constants, *inputs), strict=True))
    marks: Marks = {}

    def read(atom: core.Var | core.Literal) -> Any:
        return atom.val if isinstance(atom, core.Literal) else values[atom]

    for equation in jaxpr.eqns:
        given = [read(atom) for atom in equation.invars]
        if cause := cause_of(equation):
            made, own = given, {cause: jnp.any(given[0])}
        elif equation.primitive.name in _OPENED and _causes(equation):
            made, own = _OPENED[equation.primitive.name](equation, given)
        else:
            made, own = _bound(equation, given), {}
        values.update(zip(equation.outvars, made, strict=True))
        marks = _joined(marks, own)
    return [read(atom) for atom in jaxpr.outvars], marks


def _bound(equation: core.JaxprEqn, given: _Values) -> _Values:
    primitive = equation.primitive
    with equation.ctx.manager:
        made = primitive.bind(*given, **primitive.get_bind_params(equation.params))
    return made if primitive.multiple_results else [made]


def _joined(first: Marks, second: Marks) -> Marks:
    return first | {cause: first[cause] | met if cause in first else met for cause, met in second.items()}


def _causes(equation: core.JaxprEqn) -> list[str]:
    """The causes that are marked within an equation."""
    inner = [step for part in core.jaxprs_in_params(equation.params) for step in part.eqns]
    return [cause for step in inner for cause in filter(None, [cause_of(step), *_causes(step)])]


def _unmet(equation: core.JaxprEqn) -> Marks:
    return dict.fromkeys(_causes(equation), jnp.zeros((), bool))


def _run(part: Any, inputs: Sequence[Array]) -> tuple[_Values, Marks]:
    return evaluated(getattr(part, "jaxpr", part), getattr(part, "consts", ()), inputs)


def _call(equation: core.JaxprEqn, given: _Values) -> tuple[_Values, Marks]:
    return _run(equation.params["jaxpr"], given)


def _cond(equation: core.JaxprEqn, given: _Values) -> tuple[_Values, Marks]:
    def branch(part: core.ClosedJaxpr) -> Callable[[], tuple[_Values, Marks]]:
        def taken() -> tuple[_Values, Marks]:
            made, marks = _run(part, given[1:])
            return made, _unmet(equation) | marks

        return taken

    return lax.switch(given[0], [branch(part) for part in equation.params["branches"]])


def _while(equation: core.JaxprEqn, given: _Values) -> tuple[_Values, Marks]:
    options = equation.params
    split, start = options["cond_nconsts"], options["cond_nconsts"] + options["body_nconsts"]

    def goes_on(state: tuple[_Values, Marks]) -> Array:
        return _run(options["cond_jaxpr"], [*given[:split], *state[0]])[0][0]

    def turn(state: tuple[_Values, Marks]) -> tuple[_Values, Marks]:
        made, marks = _run(options["body_jaxpr"], [*given[split:start], *state[0]])
        return made, _joined(state[1], marks)

    if options["cond_jaxpr"].out_avals[0].shape:  # under vmap, where each member stops by itself
        return _bound(equation, given), {}
    return lax.while_loop(goes_on, turn, (given[start:], _unmet(equation)))


def _scan(equation: core.JaxprEqn, given: _Values) -> tuple[_Values, Marks]:
    """Its inputs are constants, the carry and rows; its outputs the carry and rows. Rows have one more axis outside."""
    body = equation.params["jaxpr"]
    carried = sum(whole.aval.ndim == own.ndim for whole, own in zip(equation.outvars, body.out_avals))
    rows = sum(jnp.ndim(whole) == own.ndim for whole, own in zip(given, body.in_avals))

    def turn(carry: _Values, row: _Values) -> tuple[_Values, tuple[_Values, Marks]]:
        made, marks = _run(body, [*given[: rows - carried], *carry, *row])
        return made[:carried], (made[carried:], marks)

    options = {name: equation.params[name] for name in ("length", "reverse", "unroll")}
    carry, (stacked, marks) = lax.scan(turn, given[rows - carried : rows], given[rows:], **options)
    return [*carry, *stacked], {cause: met.any() for cause, met in marks.items()}


_OPENED = {"jit": _call, "checkpoint": _call, "remat2": _call, "cond": _cond, "while": _while, "scan": _scan}
