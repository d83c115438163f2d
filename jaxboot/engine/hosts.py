"""The little that processes joined by `jax.distributed` say to each other: a check before a run, results after it."""

import hashlib

import jax
import numpy as np

from jaxboot.calling import Tree
from jaxboot.errors import InputError

_MESSAGE_BYTES = 2**26


def shares(batches: int, processes: int) -> list[range]:
    """The batches that each process computes."""
    return [range(batches * i // processes, batches * (i + 1) // processes) for i in range(processes)]


def _gather(message: np.ndarray) -> np.ndarray:
    """Every process's bytes. Sending bytes keeps float64 whole, whatever the x64 flag says."""
    from jax.experimental import multihost_utils

    return np.asarray(multihost_utils.process_allgather(message))


def check_same(task: Tree, count: int, lanes: int) -> None:
    """Refuse to combine results from processes that were given different work."""
    digest = hashlib.sha256(f"{count} {lanes}".encode())
    for leaf in jax.tree.leaves(task):
        digest.update(np.asarray(leaf).tobytes())
    digests = _gather(np.frombuffer(digest.digest(), np.uint8))
    if (digests != digests[0]).any():
        raise InputError(
            "The processes made this call with different data, keys, sizes or batch sizes. Make the same call on "
            "each, or pass devices=jax.local_devices() to let each process work alone."
        )


def exchange(results: list[np.ndarray], owned: list[range]) -> None:
    """Give every process the items that the others own, in place."""
    for result in filter(np.size, results):
        raw = result.reshape(len(result), -1).view(np.uint8)
        parts = [raw[items.start : items.stop].reshape(-1) for items in owned]
        longest = max(map(len, parts))
        for start in range(0, longest, _MESSAGE_BYTES):
            message = np.zeros(min(_MESSAGE_BYTES, longest - start), np.uint8)
            pieces = [part[start : start + len(message)] for part in parts]
            mine = pieces[jax.process_index()]
            message[: len(mine)] = mine
            for piece, received in zip(pieces, _gather(message)):
                piece[:] = received[: len(piece)]
