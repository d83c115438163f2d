"""Three ways in which a CPU runs a batch of iterative fits faster than plain `vmap` would.

The functions that they wrap must close over no traced value, and no gradient may flow through them.
"""

from collections.abc import Callable

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax

from jaxboot.calling import Array, Tree, standard
from jaxboot.engine import platforms

_GROUP = 16


def _axes(batched: Tree) -> Tree:
    return jax.tree.map(lambda is_batched: 0 if is_batched else None, batched)


def _spread(batch: int, batched: Tree, tree: Tree) -> Tree:
    return jax.tree.map(lambda has, leaf: leaf if has else jnp.broadcast_to(leaf, (batch, *leaf.shape)), batched, tree)


def _all_batched(result: Tree) -> tuple[Tree, Tree]:
    return result, jax.tree.map(lambda _: True, result)


def batch_last(function: Callable[[Tree, Tree], Tree], shared: Tree, own: Tree) -> Tree:
    """`function(shared, own)`, for a function that also takes `own` with a last axis of replicates, and then gives one.

    `vmap` puts replicates first, where sums over a few rows vectorise badly. On a CPU this puts them last instead.
    """
    if not platforms.on_cpu():
        return function(shared, own)
    whole = jax.custom_batching.custom_vmap(function)

    @whole.def_vmap
    @standard()
    def at_once(batch: int, batched: list[Tree], shared: Tree, own: Tree) -> tuple[Tree, Tree]:
        if any(jax.tree.leaves(batched[0])):
            return _all_batched(jax.vmap(function, _axes(tuple(batched)))(shared, own))
        own = jax.tree.map(lambda leaf: jnp.moveaxis(leaf, 0, -1), _spread(batch, batched[1], own))
        return _all_batched(jax.tree.map(lambda leaf: jnp.moveaxis(leaf, -1, 0), function(shared, own)))

    return whole(shared, own)


def in_lanes(function: Callable[..., Tree], *args: Tree) -> Tree:
    """`function(*args)`, for a function whose arrays all have a last axis of replicates, of length 1 if shared.

    Unlike `batch_last` it serves where each replicate has a sample of its own, as the trials of a study have.
    """

    def widened(batched: Tree, args: Tree) -> Tree:
        return jax.tree.map(lambda has, leaf: jnp.moveaxis(leaf, 0, -1) if has else leaf[..., None], batched, args)

    @jax.custom_batching.custom_vmap
    def whole(*args: Tree) -> Tree:
        return jax.tree.map(lambda leaf: leaf[..., 0], function(*jax.tree.map(lambda leaf: leaf[..., None], args)))

    @whole.def_vmap
    @standard()
    def at_once(batch: int, batched: list[Tree], *args: Tree) -> tuple[Tree, Tree]:
        found = function(*widened(tuple(batched), args))
        found = jax.tree.map(lambda leaf: jnp.broadcast_to(leaf, (*leaf.shape[:-1], batch)), found)
        return _all_batched(jax.tree.map(lambda leaf: jnp.moveaxis(leaf, -1, 0), found))

    return whole(*args)


def finish(function: Callable[..., Tree], pending: Array, state: Tree, *args: Tree) -> Tree:
    """`function(pending, state, *args)`, for a function that returns `state` unchanged unless `pending`.

    Under `vmap` on a CPU, only the pending replicates are gathered and run, a small group at a time, so that the others
    need not wait for them.
    """
    if not platforms.on_cpu():
        return function(pending, state, *args)
    whole = jax.custom_batching.custom_vmap(function)

    @whole.def_vmap
    @standard()
    def in_groups(batch: int, batched: list[Tree], pending: jax.Array, state: Tree, *args: Tree) -> tuple[Tree, Tree]:
        pending, state = _spread(batch, tuple(batched[:2]), (pending, state))
        flags = tuple(batched[2:])
        axes = _axes(flags)
        args = jax.tree.map(lambda has, leaf: jnp.moveaxis(leaf, 0, -1) if has else leaf, flags, args)  # as drawn

        def one_group(carry: tuple[jax.Array, Tree]) -> tuple[jax.Array, Tree]:
            pending, state = carry
            marks, index = lax.top_k(pending.astype(np.float32), min(_GROUP, batch))
            chosen = jax.tree.map(lambda has, leaf: jnp.moveaxis(leaf[..., index], -1, 0) if has else leaf, flags, args)
            part = jax.vmap(function, (0, 0, *axes))(marks > 0, jax.tree.map(lambda leaf: leaf[index], state), *chosen)
            return pending.at[index].set(False), jax.tree.map(lambda leaf, new: leaf.at[index].set(new), state, part)

        _, state = lax.while_loop(lambda carry: carry[0].any(), one_group, (pending, state))
        return _all_batched(state)

    return whole(pending, state, *args)
