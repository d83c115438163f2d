"""Tables 2 to 5 of Nair (1984), with the transformed and the bootstrap-calibrated bands added."""

import jax
import jax.numpy as jnp
import numpy as np

import jaxboot as jb
from benchmarks.papers.cells import Table, share
from jaxboot.distributions import Weibull

ALPHAS, SCALES, SIZES = (0.01, 0.05, 0.1, 0.2), ("linear", "log-log", "arcsine"), (25, 50, 100)
MODELS = {"KG": (1.0, "koziol-green"), "Exp/U": (1.0, "uniform"), "Weibull/U": (2.0, "uniform")}
BANDS = {
    "HW": ("hall-wellner", None),
    "EP .01": ("equal-precision", (0.01, 0.99)),
    "EP .05": ("equal-precision", (0.05, 0.95)),
    "EP .10": ("equal-precision", (0.1, 0.9)),
    "R .8": ("renyi", (0, 0.8)),
}
KINDS = ("hall-wellner", "equal-precision", "renyi")
# By censored share and band: for each alpha, the achieved levels by model and then by n.
PRINTED = {
    0: {
        "HW": ".009|.05|.10|.19", "EP .01": ".07|.14|.19|.26", "EP .05": ".023|.07|.11|.19",
        "EP .10": ".014|.05|.10|.19", "R .8": ".015|.06|.11|.21",
    },
    0.25: {
        "HW": ".009 .010 .008 .009 .008 .008 .009 .010 .007|.04 .05 .05 .04 .05 .04 .04 .04 .05|"
        ".09 .09 .09 .09 .09 .09 .09 .09 .09|.18 .19 .19 .18 .19 .19 .18 .18 .19",
        "EP .05": ".04 .03 .03 .04 .03 .03 .04 .04 .03|.08 .08 .07 .08 .08 .07 .09 .08 .08|"
        ".12 .12 .12 .12 .12 .12 .14 .12 .12|.19 .19 .20 .19 .19 .19 .20 .20 .19",
        "EP .10": ".022 .021 .014 .023 .021 .014 .024 .023 .015|.06 .06 .05 .07 .06 .06 .06 .06 .08|"
        ".10 .11 .10 .10 .11 .10 .11 .11 .12|.18 .19 .19 .17 .19 .19 .18 .19 .19",
        "R .8": ".08 .05 .03 .08 .05 .03 .08 .05 .03|.15 .11 .08 .15 .10 .08 .15 .11 .08|"
        ".21 .17 .14 .20 .16 .13 .21 .17 .13|.31 .27 .24 .29 .25 .23 .31 .28 .23",
    },
    0.5: {
        "HW": ".023 .023 .016 .012 .017 .012 .019 .018 .012|.07 .07 .06 .05 .05 .06 .06 .06 .05|"
        ".12 .12 .11 .09 .10 .10 .11 .11 .10|.20 .21 .20 .16 .19 .20 .19 .20 .19",
        "EP .05": ".05 .04 .03 .04 .03 .022 .05 .04 .03|.10 .09 .07 .08 .07 .07 .11 .09 .07|"
        ".14 .13 .12 .12 .11 .11 .14 .13 .12|.21 .20 .20 .17 .17 .17 .21 .21 .19",
        "EP .10": ".03 .029 .021 .024 .023 .017 .03 .03 .018|.08 .08 .06 .06 .06 .06 .08 .07 .04|"
        ".12 .12 .11 .10 .10 .10 .11 .12 .11|.19 .20 .20 .16 .18 .18 .18 .20 .19",
        "R .8": ".10 .07 .05 .07 .06 .04 .09 .07 .04|.19 .15 .12 .14 .12 .10 .18 .14 .10|"
        ".25 .22 .18 .20 .18 .16 .25 .20 .16|.36 .33 .29 .30 .28 .25 .35 .30 .25",
    },
    0.75: {
        "HW": ".05 .009 .022|.10 .03 .06|.15 .07 .10|.24 .13 .19",
        "EP .05": ".05 .026 .03|.10 .06 .08|.14 .08 .11|.21 .13 .17",
        "EP .10": ".04 .018 .027|.09 .05 .07|.14 .08 .10|.21 .13 .17",
        "R .8": ".08 .022 .03|.16 .07 .09|.22 .12 .15|.32 .21 .24",
    },
}  # fmt: skip


def over_designs(key, n, chosen, judge):
    """`judge(curve, lifetime)` for each (model, censored share), through one compiled program."""
    with jax.core.eval_context():
        designs = [
            (MODELS[m][0], s and jb.censoring_for(s, Weibull(MODELS[m][0], 1.0), design=MODELS[m][1]))
            for m, s in chosen
        ]
    shapes = np.array([shape for shape, _ in designs])
    ends = np.array([getattr(design, "high", 0.0) for _, design in designs])
    thetas = np.array([getattr(design, "theta", 1e-300) for _, design in designs])
    lifetime_key, censoring_key = jax.random.split(key)
    u = jax.random.uniform(censoring_key, (n,), minval=1e-300)

    def one(design):
        shape, end, theta = design
        limits = jnp.where(end > 0, end * u, (-jnp.log(u) / theta) ** (1 / shape))  # uniform, or Koziol-Green
        lifetime = Weibull(shape, 1.0)
        return judge(jb.kaplan_meier(jb.simulate(lifetime_key, n, lifetime, limits)), lifetime)

    return jax.lax.map(one, (shapes, ends, thetas))


def settings(n):
    shares = {200: (0,), 100: (0.25, 0.5, 0.75)}.get(n, (0.25, 0.5))
    return [(model, censored) for censored in shares for model in (MODELS if censored else ["KG"])]


def paper_trial(key, n):
    """Whether each of the paper's bands misses, by design and alpha."""

    def judge(curve, lifetime):
        def misses(kind, k_range):
            """A band misses when the statistic that it inverts passes its critical value, so one serves all levels."""
            options = {"scale": "linear", "k_range": k_range, "critical": "nair"}
            values = jnp.stack([curve.band(kind, 1 - alpha, **options).critical_value for alpha in ALPHAS])
            return curve.goodness_of_fit(lifetime, kind, **options).statistic > values

        return {name: misses(*band) for name, band in BANDS.items()}

    return over_designs(key, n, settings(n), judge)


def added_trial(key, n, critical):
    """Whether each 95% band on its default range misses, by design."""

    def judge(curve, lifetime):
        options = {"critical": critical, "key": key, "replicates": 199}
        return {
            f"{kind}, {scale}": ~curve.band(kind, 0.95, scale, **options).contains(lifetime)
            for kind in KINDS
            for scale in SCALES
        }

    return over_designs(key, n, settings(n), judge)


def paper_tables(study):
    sizes = (*SIZES, 200)
    misses, made = dict(zip(sizes, study("paper", paper_trial, 100_000, key=84, scenarios={"n": sizes}).results)), []
    for number, (censored, printed) in enumerate(PRINTED.items(), 2):
        columns = [(model, n) for model in MODELS for n in sizes if (model, censored) in settings(n)]
        rows = []
        for name, text in printed.items():
            for i, values in enumerate(text.split("|")):
                missed = [misses[n][name][:, settings(n).index((model, censored)), i] for model, n in columns]
                rows.append(
                    [name, ALPHAS[i], *(share(m.mean(), len(m), p, 10_000) for m, p in zip(missed, values.split()))]
                )
        title = f"Table {number}: achieved error with {censored:.0%} censored, over {len(missed[0]):,} trials."
        made.append(
            Table(title, ["band", "alpha", *(f"{model} {n}" if censored else f"n = {n}" for model, n in columns)], rows)
        )
    return made


def added_table(study):
    sizes, rows = (*SIZES, 200), []
    shown = [(200, 0), (25, 0.25), (100, 0.25), (25, 0.5), (100, 0.5), (100, 0.75)]
    for critical, trials in (("exact", 30_000), ("bootstrap", 10_000)):
        grid = study(critical, added_trial, trials, key=85, scenarios={"n": sizes, "critical": [critical]})
        misses = dict(zip(sizes, grid.results))
        for name in (f"{kind}, {scale}" for kind in KINDS for scale in SCALES):
            rates = np.concatenate([result[name].mean(0) for result in grid.results])
            missed = [misses[n][name][:, settings(n).index(("KG", censored))] for n, censored in shown]
            cells = [share(m.mean(), len(m)) for m in missed]
            rows.append(
                [name, critical, *cells, f"{rates.min():.3f} to {rates.max():.3f}", f"{abs(rates - 0.05).mean():.3f}"]
            )
    header = [
        "band",
        "critical",
        *(f"KG {n}, {censored:.0%}" for n, censored in shown),
        "all 22 designs",
        "mean distance from .05",
    ]
    return Table(
        "Added: achieved error of 95% bands on their default ranges: 30,000 trials, or 10,000 with 199 replicates for the bootstrap.",
        header,
        rows,
    )


def tables(study):
    return [*paper_tables(study), added_table(study)]
