import pickle
from pathlib import Path

import pytest

from tests.stored import fifth, fourth, made, more, third
from tests.support import close

pytestmark = pytest.mark.filterwarnings("ignore::jaxboot.InferenceWarning")
FIRST, SECOND, THIRD, FOURTH, FIFTH = (
    pickle.loads(Path(__file__).with_name(f"release-0.{i}.0.pickle").read_bytes()) for i in (1, 2, 3, 4, 5)
)


def agree(readings, expected):
    assert readings.keys() == expected.keys()
    for name, leaves in readings.items():
        for found, stored in zip(leaves, expected[name], strict=True):
            close(found, stored, 1e-8)


def opened(stored):
    results = {name: pickle.loads(content) for name, content in stored.items()}
    assert all(repr(result) and repr(pickle.loads(pickle.dumps(result))) == repr(result) for result in results.values())
    return results


def test_what_release_0_1_0_pickled_opens_whole():
    agree(made.readings(opened(FIRST[0])), FIRST[1])


def test_what_release_0_2_0_pickled_opens_whole():
    agree(more.readings(opened(SECOND[0])), SECOND[1])


def test_what_release_0_3_0_pickled_opens_whole():
    agree(third.readings(opened(THIRD[0])), THIRD[1])


def test_what_release_0_4_0_pickled_opens_whole():
    agree(fourth.readings(opened(FOURTH[0])), FOURTH[1])


def test_what_release_0_5_0_pickled_opens_whole():
    agree(fifth.readings(opened(FIFTH[0])), FIFTH[1])


def test_the_same_calls_still_give_the_first_releases_numbers():
    agree(made.readings(made.results()), FIRST[1])


@pytest.mark.parametrize("layout", more.REPLICATES)
def test_a_key_keeps_its_released_replicates(layout):
    close(more.REPLICATES[layout](), SECOND[2][layout], 1e-11)
