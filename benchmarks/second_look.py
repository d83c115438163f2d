"""python -m benchmarks.second_look [--write] [--against FOLDER]: the wait for seven adjusted analyses of 228 patients.

They are timed as the steps of `first_look` are: in fresh processes, with an empty cache and then again, and beside R.
FOLDER holds another version of jaxboot, to be timed both ways in the same rounds.
"""

import numpy as np

from benchmarks.first_look import CACHES, cold_and_warm, in_r, options_for
from benchmarks.report import ROOT, machine, markdown, publish
from benchmarks.timing import figure

STEPS = {
    "cox": "1,000 Cox refits, with intervals",
    "wider": "the same with one more covariate",
    "predict": "the same for a predicted survival",
    "standardized": "a difference of restricted means, standardized",
    "iptw": "the same, by inverse probabilities",
    "concordance": "a score's concordance",
    "validate": "the model's validation",
}


def trial():
    rng = np.random.default_rng(0)
    arm, age, grade = rng.integers(0, 2, 228), rng.normal(62, 9, 228).round(), rng.integers(0, 3, 228)
    life = 400 * np.exp(0.4 * arm - 0.01 * (age - 62) - 0.2 * grade) * rng.weibull(1.3, 228)
    leave = rng.uniform(100, 1800, 228)
    return {"time": np.ceil(np.minimum(life, leave)), "event": life <= leave, "arm": arm, "age": age, "grade": grade}


def with_jaxboot():
    import jaxboot as jb

    sample = jb.Sample.from_frame(trial(), "time", "event", columns=["arm", "age", "grade"])
    model, few = jb.cox(["arm", "age"]), {"key": 0, "replicates": 1000, "progress": False}

    def limits(statistic):
        return jb.bootstrap(sample, statistic, **few).interval("auto")

    def adjusted(kind):
        area = jb.restricted_mean(730)
        return jb.compare(sample, area, by="arm", covariates=["age"], adjustment=kind, **few).interval("auto")

    return {
        "cox": lambda: limits(model),
        "wider": lambda: limits(jb.cox(["arm", "age", "grade"])),
        "predict": lambda: limits(model.predict(jb.survival(365), {"arm": 1, "age": 60})),
        "standardized": lambda: adjusted("standardized"),
        "iptw": lambda: adjusted("iptw"),
        "concordance": lambda: limits(jb.concordance("age")),
        "validate": lambda: jb.validate(sample, model, times=[365], **few),
    }, {}


def main():
    options = options_for(__doc__)
    runs, others = ({name: [] for name in CACHES} for _ in range(2))
    for _ in range(options.rounds):
        for found, folder in [(runs, ROOT), (others, options.against)][: 2 if options.against else 1]:
            for name, run in zip(CACHES, cold_and_warm("second_look", folder)):
                found[name].append(run)
    for name in CACHES if options.against else ():
        ratios = [sum(old.values()) / sum(new.values()) for old, new in zip(others[name], runs[name])]
        print(f"{name}: {', '.join(map(figure, ratios))} times as fast as the other")
    runs |= {} if options.alone else in_r("second_look", trial())

    def cells(steps):
        return [figure(round(np.median([sum(map(run.get, steps)) for run in rounds]), 3)) for rounds in runs.values()]

    rows = [[words, *cells([step])] for step, words in STEPS.items()]
    rows.append(["**all**", *(f"**{cell}**" for cell in cells(STEPS))])
    text = f"{markdown(['seconds', *runs], rows)}\n\nMeasured on {machine()}."
    print(text)
    if options.write:
        publish("performance.md", "second look", text)


if __name__ == "__main__":
    main()
