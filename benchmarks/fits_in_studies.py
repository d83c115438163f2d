"""python -m benchmarks.fits_in_studies [--write] [--against FOLDER]: a regression in each trial, beside Numba.

A trial has 200 subjects with an arm and a uniform covariate, exponential lifetimes, and censoring on (0, 3). It gives
the arm's coefficient and its standard error. The Numba loops know no ties, weights or safeguards. The wait is for a
first small study in a fresh process with an empty cache. FOLDER holds another version of jaxboot, whose wait is
timed in the same rounds.
"""

import argparse
import functools

import numba
import numpy as np

from benchmarks.baselines import STEP, draw
from benchmarks.report import ROOT, machine, markdown, publish
from benchmarks.timing import Race, Seconds, figure, python

ROWS, EFFECT, TRIALS = 200, -0.5, 200_000


@numba.njit(error_model="numpy")
def subjects(state):
    """Times, death flags and the covariate. Odd rows are treated."""
    time, died, z = np.empty(ROWS), np.empty(ROWS), np.empty(ROWS)
    for i in range(ROWS):
        z[i] = (draw(state + STEP, 2**31) + 0.5) / 2**31
        life = -np.log((draw(state + STEP + STEP, 2**31) + 0.5) / 2**31) / np.exp(EFFECT * (i % 2) + z[i])
        state += np.uint64(3) * STEP
        limit = 3 * (draw(state, 2**31) + 0.5) / 2**31
        time[i], died[i] = min(life, limit), life <= limit
    return time, died, z


@numba.njit(error_model="numpy")
def cox(state):
    time, died, z = subjects(state)
    order, a, b, variance = np.argsort(-time), 0.0, 0.0, 0.0
    for _ in range(30):
        s = sx = sz = sxz = szz = ga = gb = haa = hab = hbb = 0.0
        for i in order:
            x = i % 2
            risk = np.exp(a * x + b * z[i])
            s, sx, sz = s + risk, sx + risk * x, sz + risk * z[i]
            sxz, szz = sxz + risk * x * z[i], szz + risk * z[i] ** 2
            if died[i]:
                mx, mz = sx / s, sz / s
                ga, gb = ga + x - mx, gb + z[i] - mz
                haa, hab, hbb = haa + mx - mx * mx, hab + sxz / s - mx * mz, hbb + szz / s - mz * mz
        det = haa * hbb - hab * hab
        da, db, variance = (hbb * ga - hab * gb) / det, (haa * gb - hab * ga) / det, hbb / det
        a, b = a + da, b + db
        if da * ga + db * gb < 1e-12:
            break
    return a, np.sqrt(variance)


@numba.njit(error_model="numpy")
def solved(matrix, vector):
    """By Gauss and Jordan's method, which at this size is quicker than LAPACK."""
    matrix, vector = matrix.copy(), vector.copy()
    for k in range(4):
        for i in range(4):
            if i != k:
                ratio = matrix[i, k] / matrix[k, k]
                vector[i] -= ratio * vector[k]
                for j in range(4):
                    matrix[i, j] -= ratio * matrix[k, j]
    return vector / np.diag(matrix)


@numba.njit(fastmath=True, error_model="numpy")
def weibull(state):
    """Newton's method on `log hazard = theta . (1, log time, arm, z)`, from the exponential fit."""
    time, died, z = subjects(state)
    logs, deaths, hessian = np.log(time), died.sum(), np.empty((4, 4))
    theta, score = np.array([np.log(deaths / time.sum()), 1.0, 0.0, 0.0]), np.empty(4)
    for _ in range(30):
        hessian[:], score[:] = 0, 0
        for i in range(ROWS):
            x = (1.0, logs[i], float(i % 2), z[i])
            hazard = np.exp(theta[0] + theta[1] * x[1] + theta[2] * x[2] + theta[3] * x[3])
            for a in range(4):
                score[a] += (died[i] - hazard) * x[a]
                for b in range(a + 1):
                    hessian[a, b] += hazard * x[a] * x[b]
        for a in range(4):
            for b in range(a):
                hessian[b, a] = hessian[a, b]
        score[1] += deaths / theta[1]
        hessian[1, 1] += deaths / theta[1] ** 2
        step = solved(hessian, score)
        theta += step
        if (step * score).sum() < 1e-12:
            break
    slopes = np.array([0.0, theta[2] / theta[1] ** 2, -1 / theta[1], 0.0])
    return -theta[2] / theta[1], np.sqrt((slopes * solved(hessian, slopes)).sum())


@numba.njit(parallel=True)
def by_numba(trial, trials):
    found = np.empty((trials, 2))
    for k in numba.prange(trials):
        found[k, 0], found[k, 1] = trial(np.uint64(k) * np.uint64(0x1234567891234567))
    return found


@functools.cache
def study_of(model):
    import jax

    import jaxboot as jb
    from jaxboot.distributions import Exponential, Uniform

    def trial(key):
        arm, (first, second) = np.arange(ROWS) % 2, jax.random.split(key)
        z = Uniform(0, 1).sample(first, ROWS)
        lifetime = Exponential(jax.numpy.exp(EFFECT * arm + z))
        sample = jb.simulate(second, ROWS, lifetime, Uniform(0, 3), columns={"arm": arm, "z": z})
        fit = jb.fit(sample, model, covariates=["arm", "z"])
        return jax.numpy.stack([fit.estimate["arm"], fit.standard_error["arm"]])

    return functools.partial(jb.study, trial, key=0, progress=False)


def by_jaxboot(model, trials):
    return study_of(model)(trials=trials)


def wait(model, folder):
    code = f"""
import sys, time
from benchmarks.fits_in_studies import by_jaxboot
sys.path.insert(0, {str(folder)!r})
import jax, jaxboot
jax.devices()
began = time.perf_counter()
by_jaxboot({model!r}, 100)
print(time.perf_counter() - began)"""
    return Seconds(python(code))


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--write", action="store_true", help="put the table in docs/performance.md")
    parser.add_argument("--against", metavar="FOLDER", help="also time the wait of the jaxboot in this folder")
    parser.add_argument("--rounds", type=int, default=3)
    options = parser.parse_args()
    folders, rows = {"jaxboot": ROOT, **({"other": options.against} if options.against else {})}, []
    for model, loop in {"cox": cox, "weibull": weibull}.items():
        works = {
            "jaxboot": functools.partial(by_jaxboot, model, TRIALS),
            "Numba": functools.partial(by_numba, loop, TRIALS),
        }
        print(model, "means:", {name: work().mean(0).round(3).tolist() for name, work in works.items()})
        race = Race({name: (work, TRIALS) for name, work in works.items()})
        waits = Race({name: (functools.partial(wait, model, at), 1) for name, at in folders.items()}, options.rounds)
        if options.against:
            print(f"{model}: the other's wait is {waits.ratio('other', 'jaxboot')} times as long")
        seconds = figure(np.median(waits.each["jaxboot"]))
        rows.append([model.title(), *map(race.micros, works), race.ratio("jaxboot", "Numba"), f"{seconds} s"])
    header = [f"a trial of {ROWS} rows", "jaxboot", "Numba", "ratio", "jaxboot's first wait"]
    text = f"{markdown(header, rows)}\n\nMeasured on {machine()}."
    print(text)
    if options.write:
        publish("performance.md", "fits in studies", text)


if __name__ == "__main__":
    main()
