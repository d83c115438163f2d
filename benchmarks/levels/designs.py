"""The 18 worlds of the study: three shapes of lifetime, three censored shares, and entry at once or delayed."""

import itertools
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax.scipy.special import log_ndtr, ndtri

import jaxboot as jb

SHAPES = {"Weibull 0.8": 0.8, "Weibull 2": 2.0, "log-normal": 0.0}
NAMES = list(itertools.product(SHAPES, (0.1, 0.35, 0.6), ("at once", "delayed")))
HAZARD_RATIO, TIME_RATIO, FIRST_CAUSE = 0.75, 1.25, 0.6


class World(NamedTuple):
    shape: float
    """The Weibull's, or 0 for the standard log-normal."""
    delayed: float
    """The share who enter late, evenly up to the median."""
    follow_up: float = 1.0
    """Censoring is uniform up to this long after entry."""

    def log_survival(self, time):
        return jnp.where(self.shape > 0, -(time**self.shape), log_ndtr(-jnp.log(time)))

    def time_at(self, log_survival):
        return jnp.where(self.shape > 0, (-log_survival) ** (1 / self.shape), jnp.exp(-ndtri(jnp.exp(log_survival))))

    def quantile(self, p, hazard=1.0):
        return self.time_at(jnp.log1p(-p) / hazard)

    def area(self, tau, hazard=1.0):
        return tau * jnp.exp(hazard * self.log_survival(tau * (np.arange(4000) + 0.5) / 4000)).mean()

    def draw(self, key, n, hazard=1.0, stretch=1.0):
        late, when, life, loss = jax.random.uniform(key, (4, n), minval=1e-15)
        entry = (late < self.delayed) * when * self.quantile(0.5)
        time = stretch * self.time_at(self.log_survival(entry / stretch) + jnp.log(life) / hazard)
        return entry, jnp.maximum(time, entry * (1 + 1e-12)), loss

    def sample(self, key, n, groups=1, *, accelerated=False, causes=False):
        """`n` subjects in each group. The second group has a lower hazard, or if `accelerated` longer lives."""
        arm, (key, other) = np.repeat(range(groups), n), jax.random.split(key)
        effect = {"stretch": TIME_RATIO**arm} if accelerated else {"hazard": HAZARD_RATIO**arm}
        entry, life, loss = self.draw(key, len(arm), **effect)
        limit, cause = entry + loss * self.follow_up, 2 - jax.random.bernoulli(other, FIRST_CAUSE, arm.shape)
        more = {"cause": cause} if causes else {}
        return jb.Sample(jnp.minimum(life, limit), life <= limit, entry=entry, columns={"arm": arm}, **more)


def worlds():
    """The worlds of `NAMES`, stacked. Each one's follow-up censors its share of the first group."""
    found = []
    with jax.enable_x64(True):
        for shape, censored, entry in NAMES:
            world = World(jnp.asarray(SHAPES[shape]), 0.5 * (entry == "delayed"))
            start, life, loss = world.draw(jax.random.key(0), 400_000)
            found.append([world.shape, world.delayed, np.quantile((life - start) / loss, 1 - censored)])
    return World(*np.array(found, float).T)
