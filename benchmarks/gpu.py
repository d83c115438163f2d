"""python -m benchmarks.gpu [--write]: compile for an H100 the programs that a GPU user gets, with no GPU present.

It needs the `cuda` extra (over 4 GB), and runs nothing on a GPU. It fails if a program has a loop that grows faster than
the log of the number of rows, talks to the host, multiplies in TF32, or would not fit the device.
"""

import argparse
import os
import re
from pathlib import Path
from unittest import mock

os.environ.setdefault("JAX_SKIP_CUDA_CONSTRAINTS_CHECK", "1")

import jax
import numpy as np
from jax.experimental import topologies

import jaxboot as jb
from benchmarks.report import markdown, publish
from jaxboot.engine import devices, kernels, platforms

TARGET = Path(__file__).with_name("h100.txtpb").read_text()
MEMORY = int(0.75 * int(re.search(r"device_memory_size: (\d+)", TARGET)[1]))  # the share that JAX takes
MLE, COX = jb.mle("log-logistic"), jb.cox(list("abc"))


class Captured(Exception):
    pass


def block_of(call):
    """The jitted block that a concrete call would run on a GPU, its arguments, and its batch size."""

    def stop(block, *_):
        raise Captured(block.jitted(), block.leaves, block.options["batch"])

    try:
        with platforms.using("gpu"), mock.patch.object(kernels.Call, "ready", stop):
            call()
    except Captured as captured:
        return captured.args
    raise RuntimeError("The call ran no batch.")


def sample_of(n, truncated=False):
    rng = np.random.default_rng(0)
    time, columns = rng.exponential(size=n), {"arm": np.arange(n) % 2, **dict(zip("abc", rng.normal(size=(3, n))))}
    entry = time * (rng.random(n) < 0.3) / 2 if truncated else None
    return jb.Sample(time, rng.random(n) < 0.7, entry=entry, columns=columns)


def gradient(n):
    def error(time):
        return jb.bootstrap(jb.Sample(time), jb.trimmed_mean(0.1), key=0, replicates=2000).standard_error

    return jax.jit(jax.grad(error)), (np.zeros(n),), "all"


def study(n):
    def trial(key):
        sample = jb.simulate(key, n, jb.distributions.Exponential(1.0), jb.KoziolGreen(0.3))
        return jb.bootstrap(sample, jb.median(), key=key, replicates=1000).interval()

    return block_of(lambda: jb.study(trial, key=0, trials=10**6))


def grid(n):
    def trial(key, ratio):
        arm = np.arange(n) % 2
        lifetime = jb.distributions.Exponential(1.0).with_hazard_ratio(ratio**arm)
        return jb.log_rank(jb.simulate(key, n, lifetime, 3.0, columns={"arm": arm}), by="arm").p_value

    return block_of(lambda: jb.study(trial, key=0, trials=10**5, scenarios={"ratio": [0.6, 0.8]}))


def undrawn(n):
    def trial(key):
        sample = jb.simulate(key, n, jb.distributions.Exponential(1.0), 2.0, columns={"arm": np.arange(n) % 2})
        return jb.compare(sample, {"area": jb.restricted_mean(1.0), "alive": jb.survival(1.0)}, by="arm").z

    return block_of(lambda: jb.study(trial, key=0, trials=10**6))


def two_looks(n, test):
    arm = np.arange(n) % 2

    def trial(key):
        lifetime = jb.distributions.Exponential(0.06).with_hazard_ratio(np.where(arm, 0.6, 1), after=4)
        cohort = jb.enroll(key, n, lifetime, accrual=jb.distributions.Uniform(0, 12), columns={"arm": arm})
        return [test(cohort.at(date), by="arm").p_value for date in cohort.date_of(events=[n // 3, n // 2])]

    return block_of(lambda: jb.study(trial, key=0, trials=10**6))


def bootstrap(n, statistic, **options):
    sample = sample_of(n, options.pop("truncated", False))
    return block_of(lambda: jb.bootstrap(sample, statistic, key=0, **options))


def comparison(n):
    return block_of(lambda: jb.compare(sample_of(n), jb.median(), by="arm", key=0))


def permutations(n, test, *statistic):
    return block_of(lambda: test(sample_of(n), *statistic, by="arm", key=0))


def adjusted(n, adjustment):
    options = {"by": "arm", "covariates": list("abc"), "adjustment": adjustment}
    return block_of(lambda: jb.compare(sample_of(n), jb.restricted_mean(1.0), key=0, **options))


def validation(n):
    return block_of(lambda: jb.validate(sample_of(n), COX, key=0, times=[1.0]))


def of_kind(n, kind):
    plain = sample_of(n)
    if kind == "intervals":
        sample = jb.Sample.from_intervals(plain.time, np.where(plain.event, plain.time + 0.3, np.inf))
        return block_of(lambda: jb.bootstrap(sample, MLE, key=0))
    sample = jb.Sample(plain.time, plain.event, cause=np.arange(n) % 2 + 1, weight=1 + np.arange(n) % 3)
    return block_of(lambda: jb.bootstrap(sample, jb.cumulative_incidence(1.0, 1), key=0))


def double(n, **options):
    return block_of(lambda: jb.double_bootstrap(sample_of(n), MLE, key=0, **options))


PROGRAMS = {
    "bootstrap, median": (lambda n: bootstrap(n, jb.median()), (97, 1_000_000), "float64"),
    "bootstrap, restricted mean": (lambda n: bootstrap(n, jb.restricted_mean(1.0)), (97, 100_000), "float64"),
    "bootstrap, Weibull with 3 covariates": (
        lambda n: bootstrap(n, jb.mle("weibull", covariates=list("abc"))),
        (228, 3_000),
        "float64",
    ),
    "bootstrap, Cox with strata and entry": (
        lambda n: bootstrap(n, jb.cox(list("abc"), strata="arm"), truncated=True),
        (228, 100_000),
        "float64",
    ),
    "bootstrap, a Cox model's median": (
        lambda n: bootstrap(n, COX.predict(jb.median(), dict.fromkeys("abc", 0)), dtype="float32"),
        (228, 3_000),
        "float32",
    ),
    "standardized restricted means": (lambda n: adjusted(n, "standardized"), (228, 30_000), "float64"),
    "weighted restricted means": (lambda n: adjusted(n, "iptw"), (228, 30_000), "float64"),
    "bootstrap, Uno's concordance": (lambda n: bootstrap(n, jb.concordance("a", "uno")), (228, 100_000), "float64"),
    "validation of a Cox model": (validation, (228, 30_000), "float64"),
    "bootstrap, weighted incidence": (lambda n: of_kind(n, "causes"), (228, 100_000), "float64"),
    "bootstrap, interval-censored fit": (lambda n: of_kind(n, "intervals"), (228, 3_000), "float64"),
    "comparison of medians": (comparison, (97, 100_000), "float64"),
    "log-rank permutations": (lambda n: permutations(n, jb.log_rank), (228, 30_000), "float64"),
    "permutations of restricted means": (
        lambda n: permutations(n, jb.permutation_test, jb.restricted_mean(1.0)),
        (228, 30_000),
        "float64",
    ),
    "bootstrap, truncated trimmed mean": (
        lambda n: bootstrap(n, jb.trimmed_mean(0.1), truncated=True, dtype="float32"),
        (97, 100_000),
        "float32",
    ),
    "double bootstrap, log-logistic": (double, (32, 3_200), "float64"),
    "study of bootstrap intervals": (study, (97, 9_700), "float64"),
    "grid of log-rank tests": (grid, (200, 10_000), "float64"),
    "study of comparisons with no key": (undrawn, (97, 9_700), "float64"),
    "trials with two log-rank looks": (lambda n: two_looks(n, jb.log_rank), (400, 10_000), "float64"),
    "trials with MaxCombo": (lambda n: two_looks(n, jb.max_combo), (400, 10_000), "float64"),
    "gradient of a standard error": (gradient, (97, 9_700), "float64"),
}


def inspect(function, args, device):
    place = jax.sharding.NamedSharding(jax.sharding.Mesh([device], ("one",)), jax.sharding.PartitionSpec())
    lowered = function.lower(
        *jax.tree.map(lambda a: jax.ShapeDtypeStruct(np.shape(a), jax.typeof(a).dtype, sharding=place), args)
    )
    compiled = lowered.compile()
    text, sizes = compiled.as_text(), compiled.memory_analysis()
    loops = [re.search(r'"known_trip_count":\{"n":"(\d+)"', line) for line in text.splitlines() if " while(" in line]
    faults = ["host traffic"] * bool(re.search(r" (infeed|outfeed|send|recv)\(|callback", text))
    faults += ["TF32"] * any(
        "HIGHEST" not in line for line in re.findall(r"stablehlo.dot_general.*", lowered.as_text())
    )
    memory = sizes.temp_size_in_bytes + sizes.argument_size_in_bytes + sizes.output_size_in_bytes
    faults += ["too large"] * (memory > MEMORY)
    return text.count(" fusion("), sorted(loop[1] if loop else "until converged" for loop in loops), memory, faults


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--write", action="store_true", help="put the table in docs/performance.md")
    parser.add_argument(
        "--only", action="append", metavar="WORD", help="only print the programs with it in their names"
    )
    options = parser.parse_args()
    if options.only and options.write:
        parser.error("--write needs all programs")
    device = topologies.get_topology_desc("h100", "cuda", target_config=TARGET, topology="1x1x1").devices[0]
    rows, problems = [], []
    for name, (make, sizes, dtype) in PROGRAMS.items():
        if options.only and not any(word in name for word in options.only):
            continue
        seen = []
        for n in sizes:
            with mock.patch.object(devices, "_GPU_DEFAULT", MEMORY), jax.enable_x64(dtype == "float64"):
                function, args, batch = make(n)
                fusions, loops, memory, faults = inspect(function, args, device)
            rows.append(
                [
                    name,
                    dtype,
                    f"{n:,}",
                    batch,
                    fusions,
                    ", ".join(dict.fromkeys(loops)) or "none",
                    f"{memory / 1e6:,.0f}",
                ]
            )
            problems += [f"{name}, n = {n}: {fault}" for fault in faults]
            seen.append(max((int(turns) for turns in loops if turns.isdigit()), default=1) / np.log(n))
        problems += [f"{name}: its loops grow with n"] * int(seen[1] > 1.2 * seen[0])
    text = markdown(["program", "precision", "rows", "batch", "fusions", "turns of each loop", "device MB"], rows)
    print(text)
    if problems:
        raise SystemExit("\n".join(problems))
    if options.write:
        publish("performance.md", "gpu", f"{text}\n\nCompiled with JAX {jax.__version__}.")


if __name__ == "__main__":
    main()
