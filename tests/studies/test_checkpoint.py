import errno
import hashlib
import inspect
import json
import os
import shutil
import time
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import jax
import numpy as np
import pytest

import jaxboot as jb
from jaxboot.engine import workers
from tests.support import close, output_of, start_python


def trial(key, rate=1.0):
    sample = jb.simulate(key, 12, jb.distributions.Exponential(rate), jb.KoziolGreen(0.25))
    boot = jb.bootstrap(sample, jb.mean(), key=key, replicates=400)
    return {"deaths": sample.event.sum(), "interval": boot.interval()}


def run(folder, trials=200, **options):
    return jb.study(trial, **{"key": 1, "trials": trials, "checkpoint": folder, **options})


@pytest.fixture
def computed(monkeypatch):
    """The trials that are computed, not loaded."""
    seen, original = [], workers.Run.__init__

    def spy(self, launch, *rest):
        def counted(device, start, items):
            seen.extend(range(start, start + items))
            return launch(device, start, items)

        original(self, counted, *rest)

    monkeypatch.setattr(workers.Run, "__init__", spy)
    return seen


def test_a_rerun_loads_and_more_trials_extend(tmp_path, computed):
    whole = run(None, 300)
    run(tmp_path)
    computed.clear()
    close(run(tmp_path, 300), whole, 0)
    assert sorted(computed) == list(range(200, 300))
    computed.clear()
    close(run(tmp_path, 70, batch_size=8), jax.tree.map(lambda leaf: leaf[:70], whole), 0)
    assert not computed
    numbers, stored = jb.read_checkpoint(tmp_path)
    assert numbers.tolist() == list(range(300)) and (stored["interval.high"] == whole["interval"].high).all()


def test_kill_9_then_resume_on_another_device_count(tmp_path, computed):
    code = f"import sys, jaxboot as jb\n{inspect.getsource(trial)}\n"
    code += "jb.study(trial, key=1, trials=10**7, checkpoint=sys.argv[1])"
    process = start_python(code, tmp_path, JAX_NUM_CPU_DEVICES="2")
    while len(list(tmp_path.glob("block-*"))) < 5 and process.poll() is None:
        time.sleep(0.02)
    process.kill()
    process.communicate()
    done = jb.read_checkpoint(tmp_path)[0]
    resumed = run(tmp_path, done[-1] + 50)
    assert len(done) > 4 and not set(computed) & set(done)
    close(resumed, run(None, done[-1] + 50), 1e-12)


@pytest.mark.parametrize(
    "damage", [lambda b: b[: len(b) // 2], lambda b: b"", lambda b: b[:200] + bytes([b[200] ^ 1]) + b[201:]]
)
def test_a_damaged_block_is_recomputed(tmp_path, damage):
    whole, block = run(tmp_path), max(tmp_path.glob("block-*"), key=os.path.getsize)
    block.write_bytes(damage(block.read_bytes()))
    (tmp_path / ".torn.tmp").write_bytes(b"half a write")
    with pytest.warns(jb.InferenceWarning, match="damaged"):
        close(run(tmp_path), whole, 0)
    close(run(tmp_path), whole, 0)


def test_another_study_key_or_format_is_refused_by_name(tmp_path):
    run(tmp_path, 10)
    for call, message in [
        (lambda: run(tmp_path, key=2), "another key"),
        (
            lambda: jb.study(lambda key: trial(key, 1.001), key=1, trials=10, checkpoint=tmp_path),
            "'trial'.*has changed",
        ),
        (lambda: jb.study(lambda key: trial(key)["deaths"], key=1, trials=10, checkpoint=tmp_path), "other names"),
        (lambda: run(tmp_path / "study.json"), "cannot be used"),
    ]:
        with pytest.raises(jb.CheckpointError, match=message):
            call()
    manifest = tmp_path / "study.json"
    for text, message in ((json.dumps({"format": 2}), "newer format 2"), ("{", "damaged"), ("[]", "damaged")):
        manifest.write_text(text)
        with pytest.raises(jb.CheckpointError, match=message):
            run(tmp_path)
    manifest.unlink()
    with pytest.raises(jb.CheckpointError, match="no study.json"):
        run(tmp_path)


def test_a_full_disk_loses_no_finished_block(tmp_path, monkeypatch):
    run(tmp_path, 100)
    before = {path.name: path.read_bytes() for path in tmp_path.iterdir()}

    def full(descriptor):
        raise OSError(errno.ENOSPC, os.strerror(errno.ENOSPC))

    with (
        monkeypatch.context() as patch,
        pytest.raises(jb.CheckpointError, match="No space left.*No finished block is lost"),
    ):
        patch.setattr(os, "fsync", full)
        run(tmp_path)
    assert {path.name: path.read_bytes() for path in tmp_path.iterdir()} == before
    close(run(tmp_path), run(None), 0)


def test_two_runs_on_one_folder(tmp_path):
    whole = run(None, 2000)
    with ThreadPoolExecutor(2) as pool:
        results = list(pool.map(lambda _: run(tmp_path / "new", 2000), range(2)))
    for result in (*results, run(tmp_path / "new", 2000)):
        close(result, whole, 0)


def test_scenarios_keep_their_own_blocks(tmp_path, computed):
    first = run(tmp_path, 20, scenarios={"rate": [1.0, 2.0]})
    computed.clear()
    close(run(tmp_path, 20, scenarios={"rate": [2.0]}).results[0], first.results[1], 0)
    assert not computed
    stored = hashlib.sha256(b'{"rate": [2.0]}').hexdigest()[:16]  # format 1: every release must look for it here
    assert len(jb.read_checkpoint(tmp_path / f"scenario-{stored}-1")[0]) == 20


def test_scenarios_that_are_spelled_alike_are_kept_apart(tmp_path, computed):
    def study():
        statistics = [jb.median(), jb.median(plateau="midpoint"), lambda s, w: w.sum(), lambda s, w: w[0]]
        scenarios = {"statistic": statistics, "other": [object()], "spare": [jax.random.key(0)]}
        return jb.study(
            lambda key, statistic, **_: jb.estimate(jb.Sample([2, 3, 5, 7]), statistic),
            key=0,
            trials=2,
            scenarios=scenarios,
            checkpoint=tmp_path,
        )

    close(study().results, [np.full(2, value) for value in (3, 4, 4, 1)])
    computed.clear()
    close(study().results, [np.full(2, value) for value in (3, 4, 4, 1)])
    assert not computed


def test_a_version_1_checkpoint_opens_whole(tmp_path):
    """The fixture holds `run(folder, 100)`. Never make it again: every release must open it as it is."""
    folder = shutil.copytree(Path(__file__).with_name("checkpoint-v1"), tmp_path / "copy")
    numbers, stored = jb.read_checkpoint(folder)
    assert numbers.tolist() == list(range(100))
    extended = run(folder, 120)
    assert np.array_equal(extended["interval"].low[:100], stored["interval.low"])
    close(extended, run(None, 120))
    with pytest.raises(jb.CheckpointError, match="another study"):
        jb.study(lambda key: trial(key, 1.001), key=1, trials=10, checkpoint=folder)


def test_a_digest_that_differs_is_checked_once_and_never_refused_by_itself(tmp_path, computed):
    whole, manifest = run(tmp_path), tmp_path / "study.json"
    for field in ("program", "environment"):
        manifest.write_text(json.dumps(json.loads(manifest.read_text()) | {field: "another"}))
        computed.clear()
        close(run(tmp_path), whole, 0)
        assert len(computed) >= 64
        computed.clear()
        close(run(tmp_path), whole, 0)
        assert not computed
    close(jb.study(lambda key: trial(key, 1 + 2e-16), key=1, trials=200, checkpoint=tmp_path), whole, 0)


def test_a_terminal_with_colour_changes_no_digest(tmp_path, computed):
    code = f"import sys, jaxboot as jb\n{inspect.getsource(trial)}\n"
    code += "jb.study(trial, key=1, trials=200, checkpoint=sys.argv[1])"
    output_of(start_python(code, tmp_path, JAX_PPRINT_USE_COLOR="1", FORCE_COLOR="1", OPENBLAS_CORETYPE="Haswell"))
    found = run(tmp_path)
    assert not computed
    close(found, run(None), 1e-12)


def test_a_change_that_shows_only_in_rare_trials_is_refused(tmp_path):
    def capped(top):
        return lambda key: jax.numpy.minimum(jax.random.uniform(key), top)

    stored = jb.study(capped(1.0), key=0, trials=1000, checkpoint=tmp_path)
    with pytest.raises(jb.CheckpointError, match="has changed"):
        jb.study(capped(np.sort(stored)[-2]), key=0, trials=1000, checkpoint=tmp_path)
    assert stored.argmax() > 64


def test_a_study_that_release_0_4_stored_with_intervals_resumes(tmp_path):
    def trial(key):
        left = jax.random.uniform(key, (3,))
        return jb.Sample.from_intervals(left, left + 1)

    first, manifest = jb.study(trial, key=0, trials=2, checkpoint=tmp_path), tmp_path / "study.json"
    assert '"right_ends"' in manifest.read_text()
    manifest.write_text(manifest.read_text().replace('"right_ends"', '"until"'))  # its name in that release
    close(jb.study(trial, key=0, trials=3, checkpoint=tmp_path).until[:2], first.right_ends)
