"""Tables 4.1 and 4.2 of Hutson (2002): intervals for the median, with Q(u) = (-log(1 - u))^theta and n = 25."""

import jax
import jax.numpy as jnp
import numpy as np
from jax.scipy.special import ndtri

import jaxboot as jb
from benchmarks.papers.cells import Table, share
from jaxboot.distributions import Uniform, Weibull

LEVELS, THETAS, ENDS = (0.99, 0.95, 0.9), (1, 0.5, 5), (2, 5, 10)
# A row for each end of the uniform censoring; in it, the three levels for each theta. A cell that is illegible in
# the copy at hand is left out, as "-".
PRINTED = {
    "NM": [
        ".96 .89 .80 .89 .80 .67 .99 .96 .89",
        ".97 .95 .87 .97 .93 .84 .99 .95 .89",
        ".98 .96 .90 .98 .95 .88 .99 .96 .89",
    ],
    "PM": [
        ".94 .79 .68 .90 .73 .61 .97 .88 .79",
        ".99 .96 .91 .99 .95 .90 .99 .93 .87",
        ".99 .97 .93 .99 .96 .93 .99 .94 .91",
    ],
    "BC": [
        ".95 .89 .82 .90 .79 .70 .98 .94 .88",
        ".98 .94 .87 .97 .92 - .98 .94 .88",
        ".98 .95 .89 .98 .94 .88 .98 .94 .87",
    ],
    "two samples": [
        ".99 .97 .91 .99 .96 .93 .99 .98 .93",
        ".99 .98 .93 .99 .97 .93 .99 .98 .92",
        ".99 .97 .94 .99 .96 .94 .99 .96 .93",
    ],
}


def weibull_interval(sample, level):
    """The delta-method interval for the log of the fitted median. The paper does not say how it forms its own."""
    fit = jb.fit(sample, "weibull")
    point = jnp.stack([fit.estimate[name] for name in fit.names])
    centre, slope = jax.value_and_grad(lambda p: jnp.log(Weibull(*p).quantile(0.5)))(point)
    margin = ndtri((1 + np.asarray(level)) / 2) * jnp.sqrt(slope @ fit.covariance @ slope)
    return jnp.exp(centre - margin), jnp.exp(centre + margin)


def trial(key, thetas=THETAS, ends=ENDS):
    """Each method's limits, by (end, theta, level)."""

    def one(end, theta):
        first, second = (jb.simulate(k, 25, Weibull(1 / theta, 1.0), Uniform(0, end)) for k in jax.random.split(key))
        exact, difference, curve = (
            jb.exact.quantile(first, 0.5),
            jb.exact.contrast([first, second], [1, -1]),
            jb.kaplan_meier(first),
        )
        methods = {
            "NM": lambda level: exact.interval("percentile", level=level),
            "BC": lambda level: curve.quantile_interval(0.5, level=level, scale="linear"),
            "BC log-log": lambda level: curve.quantile_interval(0.5, level=level),
            "two samples": lambda level: difference.interval("percentile", level=level),
        }
        return {
            "PM": weibull_interval(first, LEVELS),
            **{name: tuple(jax.vmap(f)(jnp.array(LEVELS))) for name, f in methods.items()},
        }

    settings = jnp.meshgrid(jnp.array(ends, float), jnp.array(thetas, float), indexing="ij")
    limits = jax.lax.map(lambda pair: one(*pair), [setting.ravel() for setting in settings])
    return jax.tree.map(lambda leaf: leaf.reshape(len(ends), -1), limits)


def tables(study):
    limits, rows = study("all", trial, 10_000, key=41), []
    for name in ("NM", "PM", "BC", "BC log-log", "two samples"):
        judged = jb.coverage(limits[name], 0 if name == "two samples" else np.repeat(np.log(2) ** np.array(THETAS), 3))
        for i, end in enumerate(ENDS):
            paper = (
                [None if value == "-" else value for value in PRINTED[name][i].split()]
                if name in PRINTED
                else [None] * 9
            )
            rows.append(
                [
                    name,
                    end,
                    *(
                        share(1 - miss, count, p, 1000)
                        for miss, count, p in zip(judged.total[i], judged.trials[i], paper)
                    ),
                ]
            )
    header = ["method", "T", *(f"theta {theta}: {level}" for theta in THETAS for level in LEVELS)]
    return [
        Table(
            f"Table 4.1: coverage of the median, over {len(limits['NM'][0]):,} trials; the paper has 1,000.",
            header,
            rows[:-3],
        ),
        Table("Table 4.2: coverage of the difference of two medians.", header, rows[-3:]),
    ]
