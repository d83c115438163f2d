"""Random numbers as a pure function of (key, replicate, inner replicate, position).

Each replicate hashes its address to 128 bits: a start and a salt. Its draw at position `j` is the SplitMix64 finaliser
(Steele, Lea and Flood, 2014) of `(start + j * golden) xor salt`. The salt keeps two replicates from walking one
sequence at an offset. Only 32-bit values leave this module, so the caller's x64 flag changes no draw.
"""

import numbers
from collections.abc import Callable

import jax
import jax.numpy as jnp
import numpy as np

from jaxboot.calling import Array, Number, arrays, outside_transformations
from jaxboot.engine import devices, machine
from jaxboot.errors import InputError
from jaxboot.trees import pytree, static

_U = np.uint64
_GOLDEN = _U(0x9E3779B97F4A7C15)
_LOW, _HALF = _U(2**32 - 1), _U(32)

RESAMPLING, SIMULATION = 0, 1
"""Purposes: one key gives unrelated streams for them."""


def seed_of(key: object) -> Array:
    """The two 32-bit words of a key. An int `k` gives the words of `jax.random.key(k)`, with no compilation."""
    if isinstance(key, numbers.Integral) and not isinstance(key, bool):
        if not -(2**63) <= int(key) < 2**64:
            raise InputError(f"key must fit in 64 bits, and {key} does not.")
        return np.array(divmod(int(key) % 2**64, 2**32), np.uint32)
    dtype, shape = getattr(key, "dtype", None), getattr(key, "shape", None)
    if isinstance(key, jax.Array | np.ndarray):
        if shape == () and jax.dtypes.issubdtype(dtype, jax.dtypes.prng_key):
            outside_transformations(lambda: machine.check_alive(devices.defaults()[0]))()
            return _two_words(jax.random.key_data(key))
        if shape == () and jnp.issubdtype(key.dtype, np.integer):
            number = arrays(key).asarray(key)
            return arrays(key).stack([number >> 31 >> 1, number]).astype(np.uint32)
        if shape in ((1,), (2,), (4,)) and dtype == np.uint32:
            return _two_words(key)
    raise InputError(f"key must be an int or one JAX key, such as key=0 or key=jax.random.key(0), not {key!r}.")


def _two_words(words: Array) -> Array:
    """Two words from those of any implementation of keys."""
    words = arrays(words).asarray(words)
    if len(words) == 1:
        return words * np.array([0, 1], np.uint32)
    return words if len(words) == 2 else words[:2] + words[-2:] * np.uint32(0x9E3779B8)


def _mix(z: Array) -> Array:
    z = (z ^ (z >> _U(30))) * _U(0xBF58476D1CE4E5B9)
    z = (z ^ (z >> _U(27))) * _U(0x94D049BB133111EB)
    return z ^ (z >> _U(31))


def _wide(value: Number) -> Array:
    return jnp.asarray(value).astype(np.uint32).astype(_U)


@pytree
class Stream:
    """The random numbers of a batch of replicates. Draws have shape (positions, batch)."""

    seed: Array
    replicate: Array
    """Replicate numbers: one for each replicate, or one for all replicates of an inner batch."""
    inner: Number = -1
    """Inner replicate numbers, or -1 at the first level."""
    round: Number = 0
    """Separates several sets of draws within one replicate."""
    purpose: int = static(default=RESAMPLING)

    @property
    def batch(self) -> int:
        return np.broadcast_shapes(jnp.shape(self.replicate), jnp.shape(self.inner))[0]

    lanes = batch  # the name that schemes written for 0.1 and 0.2 use

    def in_round(self, number: Number) -> "Stream":
        """The same replicates, with fresh draws."""
        return Stream(self.seed, self.replicate, self.inner, number, self.purpose)

    def _hasher(self) -> Callable[[Array], Array]:
        key = _mix((_wide(self.seed[0]) << _HALF | _wide(self.seed[1])) + _GOLDEN)
        key = _mix(key + _GOLDEN * (_wide(self.round) << _HALF | _U(self.purpose + 1)))
        start = _mix(key + _GOLDEN * (_wide(self.replicate) << _HALF | _wide(self.inner)))
        salt = _mix(start + _mix(key + _GOLDEN))
        # A 1 that XLA cannot see through. It will not repeat a division, so start and salt are made once a column and
        # not once a draw; and it cannot lift the strides out of the batch loop into a large table.
        one = (start[0] | _U(1)) & _U(1)
        start, salt = jax.lax.div(start, one), jax.lax.div(salt, one)
        return lambda positions: _mix((start + _GOLDEN * _wide(positions * one.astype(np.int32))[:, None]) ^ salt)

    def integers(self) -> Callable[[Array, Number], Array]:
        """`below`, for a loop: what all positions share is computed now."""
        with jax.enable_x64(True):
            hashed = self._hasher()

        def below(positions: Array, bound: Number) -> Array:
            with jax.enable_x64(True):
                words, bound = hashed(positions), _wide(bound)
                return (((words >> _HALF) * bound + ((words & _LOW) * bound >> _HALF)) >> _HALF).astype(np.int32)

        return below

    def below(self, positions: Array, bound: Number) -> Array:
        """Integers uniform on `range(bound)`, to within `bound / 2**64`: the top word of a 64 x 32 bit product."""
        return self.integers()(positions, bound)

    def uniform(self, positions: Array) -> Array:
        """Numbers strictly between 0 and 1, in the caller's precision. The two precisions agree to 23 bits."""
        with jax.enable_x64(True):
            words = self._hasher()(positions)
            head, tail = (words >> _U(41)).astype(np.int32), (words >> _U(12) & _U(2**29 - 1)).astype(np.int32)
        rest = (tail.astype(float) + 0.5) / 2**29 if jnp.result_type(float) == np.float64 else 0.5
        return (head.astype(float) + rest) / 2**23
