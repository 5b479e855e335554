from concurrent.futures import ThreadPoolExecutor
from threading import Barrier
from time import sleep

import pytest

from plainqtl.runtime.lazy import lazy, once


class Holder:
    def __init__(self, make):
        self.make = make

    @lazy
    def value(self):
        return self.make()


def test_threads_that_want_one_value_share_it():
    holder = Holder(lambda: sleep(0.02) or object())
    with ThreadPoolExecutor(8) as threads:
        values = list(threads.map(lambda _: holder.value, range(8)))
    assert all(value is values[0] for value in values)


def test_two_objects_work_theirs_out_at_the_same_time():
    both = Barrier(2, timeout=10)
    with ThreadPoolExecutor(2) as threads:
        places = threads.map(lambda holder: holder.value, [Holder(both.wait), Holder(both.wait)])
        assert sorted(places) == [0, 1]


def test_a_failure_is_not_remembered():
    store = {}
    with pytest.raises(ZeroDivisionError):
        once(store, "key", lambda: 1 / 0)
    assert once(store, "key", lambda: 3) == once(store, "key", lambda: 4) == 3
