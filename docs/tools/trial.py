"""python docs/tools/trial.py > docs/examples/trial.csv: the simulated trial of the worked examples."""

import numpy as np
import pandas as pd

rng, n = np.random.default_rng(2), 240
arm, age = rng.permutation(np.repeat(["control", "drug"], n // 2)), rng.normal(63, 9, n).round().astype(int)
start = np.datetime64("2019-01-07") + np.sort(rng.integers(0, 540, n))
hazard = np.where(arm == "drug", 0.65, 1) * np.exp(0.03 * (age - 63))
life, loss = 640 * (rng.exponential(size=n) / hazard) ** (1 / 1.25), rng.exponential(6_000, n)
limit = np.minimum(loss, (np.datetime64("2022-06-30") - start).astype(int))
end = start + np.ceil(np.minimum(life, limit)).astype(int)
columns = {"arm": arm, "age": age, "randomized": start, "last_seen": end}
frame = pd.DataFrame({"patient": np.arange(1, n + 1), **columns, "status": np.where(life <= limit, "dead", "alive")})
print(frame.to_csv(index=False), end="")
