"""The little that processes joined by `jax.distributed` say to each other: a check before a run, results after it."""

import hashlib

import jax
import numpy as np

from jaxboot.calling import Tree
from jaxboot.errors import InputError

_MESSAGE_BYTES = 2**26
EVERYONE = -1
"""The owner of a batch that all processes have loaded."""


def _gather(message: np.ndarray) -> np.ndarray:
    """Every process's bytes. Sending bytes keeps float64 whole, whatever the x64 flag says."""
    from jax.experimental import multihost_utils

    return np.asarray(multihost_utils.process_allgather(message))


def check_same(task: Tree, *words: object) -> None:
    """Refuse to combine results from processes that were given different work."""
    digest = hashlib.sha256(repr(words).encode())
    for leaf in jax.tree.leaves(task):
        digest.update(np.asarray(leaf).tobytes())
    digests = _gather(np.frombuffer(digest.digest(), np.uint8))
    if (digests != digests[0]).any():
        raise InputError(
            "The processes made this call with different data, keys, sizes, batch sizes or functions; a function may "
            "close over a value that differs. Make the same call on each, or pass devices=jax.local_devices() to let "
            "each process work alone."
        )


def owners(known: np.ndarray) -> np.ndarray:
    """The process that supplies each batch, given those that this one has loaded. The missing are shared evenly."""
    loaded = np.unpackbits(_gather(np.packbits(known)), axis=1, count=len(known)).astype(bool)
    owner = np.where(loaded.all(0), EVERYONE, loaded.argmax(0)).astype(np.int32)
    for process, share in enumerate(np.array_split(np.flatnonzero(~loaded.any(0)), len(loaded))):
        owner[share] = process
    return owner


def exchange(results: list[np.ndarray], owner: np.ndarray, batch: int) -> None:
    """Give every process the batches that the others own, in place."""
    owned = [np.flatnonzero(owner == process) for process in range(jax.process_count())]
    longest = max(map(len, owned)) * batch
    for result in filter(np.size, results):
        raw = result.reshape(len(result), -1).view(np.uint8)
        step = max(_MESSAGE_BYTES // max(raw.shape[1], 8 * len(owned)), 1)
        for start in range(0, longest, step):
            turn, offset = np.divmod(np.arange(start, min(start + step, longest)), batch)
            items = [own[turn[turn < len(own)]] * batch + offset[turn < len(own)] for own in owned]
            items = [numbers[numbers < len(raw)] for numbers in items]
            message, mine = np.zeros((len(turn), raw.shape[1]), np.uint8), items[jax.process_index()]
            message[: len(mine)] = raw[mine]
            for numbers, received in zip(items, _gather(message)):
                raw[numbers] = received[: len(numbers)]
