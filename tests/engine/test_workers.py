"""How batches reach devices: sizes that differ by device, and a GPU's next call in flight."""

from types import SimpleNamespace

import numpy as np
import pytest

import jaxboot as jb
from jaxboot.engine import devices
from jaxboot.engine.progress import Tracker
from jaxboot.engine.workers import Run, Worker
from tests.support import HASTE, MEN, close, output_of, start_python


def recorded(count, batch, crew, store=None):
    """Item `i` is `i` squared. Returns the results, and what was started and awaited, in order."""
    log, results = [], [np.full((1, count), -1)]

    def launch(device, start, items):
        def arrived():
            log.append(("wait", device, start, items))
            return [np.arange(start, start + items) ** 2]

        log.append(("start", device, start, items))
        return arrived

    Run(launch, results, batch, [store] if store else []).fill(crew, Tracker(False, count, "items"), False)
    return results[0][0], log


@pytest.mark.parametrize("ahead", [False, True])
def test_a_gpu_gets_its_next_call_before_the_last_is_copied_back(ahead):
    results, log = recorded(50, 10, [Worker("a", 1, 1, ahead)])
    assert (results == np.arange(50) ** 2).all()
    in_flight = np.cumsum([1 if event == "start" else -1 for event, *_ in log])
    assert in_flight.tolist() == ([1, 0, 1, 2, 1, 2, 1, 2, 1, 0] if ahead else [1, 0] * 5)


def test_unlike_devices_do_each_missing_item_once_and_save_it():
    saved = {}
    store = SimpleNamespace(load=lambda: [(40, [np.arange(40, 70) ** 2])], save=saved.__setitem__)
    results, log = recorded(1001, 10, [Worker("large", 4, 1, True), Worker("small", 1, 1, True)], store)
    assert (results == np.arange(1001) ** 2).all()
    calls = [call[1:] for call in log if call[0] == "start"]
    assert all(items <= {"large": 40, "small": 10}[device] for device, _, items in calls) and calls[0] == (
        "large",
        0,
        40,
    )
    missing = [*range(40), *range(70, 1001)]
    assert sorted(i for _, start, items in calls for i in range(start, min(start + items, 1001))) == missing
    assert np.concatenate([saved[start][0] for start in sorted(saved)]).tolist() == [i * i for i in missing]


def test_a_gpus_budget_is_a_quarter_of_its_own_memory():
    cards = [SimpleNamespace(platform="gpu", memory_stats=lambda n=n: {"bytes_limit": n * 2**30}) for n in (8, 80)]
    assert [devices.budget(card) for card in cards] == [2 * 2**30, 20 * 2**30]


def test_each_device_gets_batches_for_its_own_budget(tmp_path):
    code = """
import sys, numpy as np, jaxboot as jb
from jaxboot.engine import devices, platforms, workers
devices.budget = lambda device: 128 * 100 * (16, 64)[device.id]
original = workers.Run.fill
def fill(run, crew, *rest):
    print(sorted({(worker.device.id, worker.stride * run.batch) for worker in crew}))
    original(run, crew, *rest)
workers.Run.fill = fill
with platforms.using("gpu"):
    np.save(sys.argv[1], jb.bootstrap(jb.datasets.channing(), jb.mean(), key=0, replicates=3000).replicates)
"""
    process = start_python(code, tmp_path / "out.npy", JAX_NUM_CPU_DEVICES="2", **HASTE)
    assert output_of(process).strip() == "[(0, 16), (1, 64)]"
    close(np.load(tmp_path / "out.npy"), jb.bootstrap(MEN, jb.mean(), key=0, replicates=3000).replicates)
