"""Results on several devices, and in two processes joined on 127.0.0.1."""

import pickle
import socket
import time

import numpy as np
import pytest

from tests.support import HASTE, close, output_of, start_python

WORK = """
import numpy as np, jaxboot as jb
def trial(key):
    sample = jb.simulate(key, 20, jb.distributions.Exponential(1.0), jb.KoziolGreen(0.5))
    return jb.bootstrap(sample, jb.mean(), key=key, replicates=100).standard_error
def work(folder=None):
    men = jb.datasets.channing()
    return {
        "counts": jb.counts(men, key=1, replicates=3000),
        "boot": jb.bootstrap(men, jb.mean(), key=1, replicates=5000).replicates,
        "double": jb.double_bootstrap(men, jb.mean(), key=1, replicates=20, inner=30, standard_error=False).q,
        "study": jb.study(trial, key=1, trials=300, checkpoint=folder),
    }
"""
JOIN = """
import pickle, sys, jax
rank, port, folder = int(sys.argv[1]), sys.argv[2], sys.argv[3]
jax.distributed.initialize(
    f"127.0.0.1:{port}", 2, rank, coordinator_bind_address=f"127.0.0.1:{port}", cluster_detection_method="deactivate"
)
"""


def pair(code, folder):
    with socket.socket() as probe:
        probe.bind(("127.0.0.1", 0))
        port = probe.getsockname()[1]
    return [start_python(JOIN + WORK + code, rank, port, folder, GLOO_SOCKET_IFNAME="lo", **HASTE) for rank in (0, 1)]


@pytest.fixture(scope="module")
def here():
    names = {}
    exec(WORK, names)
    return names


def same(path, here):
    found, expected = pickle.loads(path.read_bytes()), here["work"]()
    assert (found["counts"] == expected["counts"]).all()
    close(found, expected, 1e-12)


def test_three_devices_all_work_and_agree_with_one(here, tmp_path):
    code = """
import pickle, sys, jax
from jaxboot.engine import workers
used, original = set(), workers.Run._work
workers.Run._work = lambda self, one, *args, **kw: used.add(one.device.id) or original(self, one, *args, **kw)
pickle.dump(work(), open(sys.argv[1], "wb"))
print(sorted(used))
"""
    assert (
        output_of(start_python(WORK + code, tmp_path / "out", JAX_NUM_CPU_DEVICES="3", **HASTE)).strip() == "[0, 1, 2]"
    )
    same(tmp_path / "out", here)


def test_two_processes_share_the_work_and_agree_with_one(here, tmp_path):
    code = """
pickle.dump(work(f"{folder}/saved{rank}"), open(f"{folder}/{rank}", "wb"))
try:
    jb.counts(jb.datasets.channing(), key=rank, replicates=10)
except jb.InputError as error:
    print(error)
"""
    for rank, process in enumerate(pair(code, tmp_path)):
        assert "different data, keys" in output_of(process)
        same(tmp_path / str(rank), here)
    first, second = (here["jb"].read_checkpoint(tmp_path / f"saved{rank}")[0] for rank in (0, 1))
    assert len(first) and len(second) and np.append(first, second).tolist() == list(range(300))


def test_two_processes_read_results_alone_refuse_unlike_work_and_share_what_is_missing(here, tmp_path):
    code = """
from jaxboot.engine import workers
sample = jb.Sample(np.arange(1, 41), columns={"arm": np.arange(40) % 2})
result = jb.compare(sample, jb.mean(), by="arm", key=0, replicates=300, inner=20)
if rank == 0:
    result.interval("bca"), result.interval("double-t", 0.5), jb.influence(sample, jb.mean()).interval("abc")
    jb.kaplan_meier(sample).band(critical="bootstrap")
for call in (
    lambda: jb.bootstrap(sample, lambda s, w: w[0] + rank, key=0),
    lambda: jb.study(lambda key: jax.random.uniform(key) + rank, key=0, trials=9, checkpoint=f"{folder}/unlike"),
):
    try:
        call()
    except jb.InputError as error:
        print("refused" * ("close over" in str(error)))
count, original = [0], workers.Run.__init__
def spy(self, launch, *rest):
    def counted(device, start, items):
        count.append(items)
        return launch(device, start, items)
    original(self, counted, *rest)
workers.Run.__init__ = spy
found = jb.study(trial, key=1, trials=400, checkpoint=f"{folder}/half", batch_size=4)
pickle.dump((sum(count), found), open(f"{folder}/{rank}", "wb"))
"""
    jb, trial = here["jb"], here["trial"]
    jb.study(trial, key=1, trials=200, checkpoint=tmp_path / "half")
    for rank, process in enumerate(pair(code, tmp_path)):
        assert output_of(process).split()[-2:] == ["refused"] * 2
        computed, found = pickle.loads((tmp_path / str(rank)).read_bytes())
        assert computed == 100
        close(found, jb.study(trial, key=1, trials=400), 1e-12)
    assert not (tmp_path / "unlike").exists()


def test_a_study_resumes_after_losing_a_process(here, tmp_path):
    processes = pair("jb.study(trial, key=1, trials=10**7, checkpoint=folder, progress=False)", tmp_path)
    try:
        while not all(any(tmp_path.glob(f"block-000{i}000000-*")) for i in (0, 5)) and processes[0].poll() is None:
            time.sleep(0.05)
    finally:
        for process in reversed(processes):
            process.kill()
            process.communicate()
    jb, trial = here["jb"], here["trial"]
    done = jb.read_checkpoint(tmp_path)[0]
    assert done[0] == 0 and done[-1] >= 5 * 10**6
    trials = int(np.sum(done < 5 * 10**6)) + 100
    close(jb.study(trial, key=1, trials=trials, checkpoint=tmp_path), jb.study(trial, key=1, trials=trials), 1e-12)
