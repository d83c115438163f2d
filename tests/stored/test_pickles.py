import pickle
from pathlib import Path

import pytest

from tests.stored import made
from tests.support import close

pytestmark = pytest.mark.filterwarnings("ignore::jaxboot.InferenceWarning")
STORED, READINGS = pickle.loads(Path(__file__).with_name("release-0.1.0.pickle").read_bytes())


def agree(results):
    for name, leaves in made.readings(results).items():
        for found, expected in zip(leaves, READINGS[name], strict=True):
            close(found, expected, 1e-8)


def test_what_release_0_1_0_pickled_opens_whole():
    results = {name: pickle.loads(content) for name, content in STORED.items()}
    assert all(repr(result) and repr(pickle.loads(pickle.dumps(result))) == repr(result) for result in results.values())
    agree(results)


def test_the_same_calls_still_give_that_releases_numbers():
    agree(made.results())
