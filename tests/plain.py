"""The definitions, as plain NumPy loops over unweighted rows. They share no code with the library."""

from fractions import Fraction

import numpy as np
from scipy import optimize, special, stats


def repeated(sample, counts):
    """(time, event, entry) with each row repeated by its count."""
    entry = np.full(len(sample), -1.0) if sample.entry is None else sample.entry
    return tuple(np.repeat(column, np.asarray(counts, int)) for column in (sample.time, sample.event, entry))


def steps(time, event, entry):
    """Each distinct time with its deaths, number at risk and exact survival."""
    alive = Fraction(1)
    for t in np.unique(time):
        deaths, at_risk = int(np.sum(event & (time == t))), int(np.sum((entry < t) & (time >= t)))
        alive *= 1 - Fraction(deaths, at_risk)
        yield t, deaths, at_risk, alive


def survival(data, at):
    return float(min([1] + [s for t, _, _, s in steps(*data) if t <= at]))


def cumulative_hazard(data, at):
    return sum(d / r for t, d, r, _ in steps(*data) if t <= at)


def quantile(data, p, *, last=False, midpoint=False):
    height, rows = 1 - Fraction(str(round(p, 9))), list(steps(*data))
    start = next((t for t, _, _, s in rows if s <= height), data[0].max() if last else np.inf)
    return (start + next((t for t, _, _, s in rows if s < height), data[0].max())) / 2 if midpoint else start


def closed(data):
    """The times, and the distribution function at them."""
    rows = list(steps(*data))
    return np.array([row[0] for row in rows]), np.array([float(1 - row[3]) for row in rows[:-1]] + [1.0])


def trimmed_mean(data, a):
    times, cdf = closed(data)
    return times @ np.diff(np.clip(cdf, a, 1 - a), prepend=a) / (1 - 2 * a)


def winsorized_mean(data, a):
    return (1 - 2 * a) * trimmed_mean(data, a) + a * (quantile(data, a, last=True) + quantile(data, 1 - a, last=True))


def restricted_mean(data, tau):
    edges = np.unique(np.minimum(np.concatenate([[0, tau], data[0]]), tau))
    return sum((b - a) * survival(data, a) for a, b in zip(edges, edges[1:]))


def huber(data, reach):
    times, cdf = closed(data)

    def equation(m):
        return np.diff(cdf, prepend=0) @ np.clip(times - m, -reach, reach)

    ends = times[0] - reach, times[-1] + reach
    return np.mean([optimize.brentq(lambda m, e=e: equation(m) + e, *ends, xtol=1e-13) for e in (-1e-12, 1e-12)])


def harrell_davis(data, p):
    (times, cdf), n = closed(data), len(data[0]) + 1
    return times @ np.diff(special.betainc(n * p, n * (1 - p), cdf), prepend=0)


DISTRIBUTIONS = {
    "log-logistic": lambda delta, beta: stats.fisk(beta, scale=np.exp(-delta / beta)),
    "exponential": lambda rate: stats.expon(scale=1 / rate),
    "weibull": lambda shape, scale: stats.weibull_min(shape, scale=scale),
    "log-normal": lambda mu, sigma: stats.lognorm(sigma, scale=np.exp(mu)),
}


def log_likelihood(family, parameters, data, shift=0.0):
    (time, event, entry), law, factor = data, DISTRIBUTIONS[family](*parameters), np.exp(-shift)
    rows = np.where(event, law.logpdf(time * factor) - shift, law.logsf(time * factor))
    return np.sum(rows - law.logsf(np.maximum(entry, 0) * factor))


def log_logistic(time, event, counts):
    """(delta, beta) and their standard errors, by damped Newton steps in float64."""
    centre = np.log(time).mean()
    basis, theta, deaths = np.stack([np.ones(len(time)), np.log(time) - centre]), np.array([0.0, 1.0]), counts @ event
    for _ in range(200):
        p = special.expit(theta @ basis)
        score = basis @ (counts * (event - (1 + event) * p)) + [0, deaths / theta[1]]
        information = (basis * counts * (1 + event) * p * (1 - p)) @ basis.T + np.diag([0, deaths / theta[1] ** 2])
        step = np.linalg.solve(information, score)
        if step @ score < 1e-24:
            break
        theta = theta + step / (1 + np.sqrt(step @ score))
    turn = np.array([[1, -centre], [0, 1]])
    return turn @ theta, np.sqrt(np.diag(turn @ np.linalg.inv(information) @ turn.T))


def share_below(values, value):
    values = values[~np.isnan(values)]
    tied = np.isclose(values, value, rtol=1e-12, atol=0)
    return (np.sum((values < value) & ~tied) + tied.sum() / 2) / len(values)


def slope(function, x, step=1e-5):
    """The gradient by central differences."""
    x = np.asarray(x, float)
    nudges = step * np.eye(x.size).reshape(x.size, *x.shape)
    return np.array([(np.asarray(function(x + d)) - function(x - d)) / (2 * step) for d in nudges]).reshape(
        *x.shape, *np.shape(function(x))
    )


def log_rank(time, event, group, entry=None, stratum=None, rho=0, gamma=0):
    """The chi-square, from one table for each death time of each stratum."""
    entry, stratum = (np.zeros(len(time)) - 1 if column is None else column for column in (entry, stratum))
    member, gap, variance = group == np.unique(group)[:, None], 0, 0
    for rows in stratum == np.unique(stratum)[:, None]:
        alive = 1
        for t in np.unique(time[rows & event]):
            at_risk, died = (
                member @ (1 * (rows & (entry < t) & (time >= t))),
                member @ (1 * (rows & event & (time == t))),
            )
            total, deaths, weight = at_risk.sum(), died.sum(), alive**rho * (1 - alive) ** gamma
            share, alive = at_risk / total, alive * (1 - deaths / total)
            gap = gap + weight * (died - deaths * share)
            spread = deaths * (total - deaths) / max(total - 1, 1)
            variance = variance + weight**2 * spread * (np.diag(share) - np.outer(share, share))
    return gap @ np.linalg.pinv(variance, 1e-10) @ gap


def restricted_mean_error(data, tau):
    """Greenwood's."""
    area = restricted_mean(data, tau)
    terms = [
        (area - restricted_mean(data, t)) ** 2 * d / (r * (r - d)) for t, d, r, _ in steps(*data) if t < tau and d < r
    ]
    return np.sqrt(sum(terms))
