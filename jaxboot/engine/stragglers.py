"""Finish the few slow lanes of a batch apart, so that the others need not wait for them."""

from collections.abc import Callable
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax

from jaxboot.calling import Array, Tree
from jaxboot.engine import forms

_GROUP = 16


def finish(function: Callable[..., Tree], pending: Array, state: Tree, *args: Tree) -> Tree:
    """`function(pending, state, *args)`, for a function that returns `state` unchanged unless `pending`.

    Under `vmap` on a CPU, only the pending lanes are gathered and run, a small group at a time. The function must
    close over no traced value, and no gradient may flow through it.
    """
    if not forms.on_cpu():
        return function(pending, state, *args)
    whole = jax.custom_batching.custom_vmap(function)

    @whole.def_vmap
    def in_groups(lanes: int, batched: Any, pending: Array, state: Tree, *args: Tree) -> tuple[Tree, Tree]:
        def spread(is_batched: bool, leaf: Array) -> Array:
            return leaf if is_batched else jnp.broadcast_to(leaf, (lanes, *leaf.shape))

        pending, state = jax.tree.map(spread, tuple(batched[:2]), (pending, state))
        flags = tuple(batched[2:])
        axes = jax.tree.map(lambda is_batched: 0 if is_batched else None, flags)

        def one_group(carry: tuple[Array, Tree]) -> tuple[Array, Tree]:
            pending, state = carry
            marks, lane = lax.top_k(pending.astype(np.float32), min(_GROUP, lanes))
            chosen = jax.tree.map(lambda is_batched, leaf: leaf[lane] if is_batched else leaf, flags, args)
            part = jax.vmap(function, (0, 0, *axes))(marks > 0, jax.tree.map(lambda leaf: leaf[lane], state), *chosen)
            return pending.at[lane].set(False), jax.tree.map(lambda leaf, new: leaf.at[lane].set(new), state, part)

        _, state = lax.while_loop(lambda carry: carry[0].any(), one_group, (pending, state))
        return state, jax.tree.map(lambda _: True, state)

    return whole(pending, state, *args)
