from concurrent.futures import ThreadPoolExecutor
from threading import Barrier, get_ident

import pytest

from plainqtl.runtime.pool import Pool


def test_jobs_that_fill_the_threads_do_their_own_tasks():
    both = Barrier(2, timeout=10)
    threads = {}

    def job(name):
        both.wait()
        threads[name] = {get_ident(), *pool.map(lambda _: get_ident(), range(9))}
        both.wait()

    with Pool(2) as pool:
        pool.abreast(job, "ab", 2)
    assert [len(own) for own in threads.values()] == [1, 1]


def test_a_last_job_has_all_the_threads():
    both = Barrier(2, timeout=10)
    places = []
    with Pool(2) as pool:
        pool.abreast(lambda _: places.extend(pool.map(lambda _: both.wait(), "xy")), "a", 2)
    assert sorted(places) == [0, 1]


def test_a_failure_stops_the_other_jobs():
    both = Barrier(2, timeout=10)
    finished = []

    def job(divisor):
        both.wait()
        pool.each(lambda _: 1 / divisor, range(10**7))
        finished.append(divisor)

    with Pool(2) as pool, pytest.raises(ZeroDivisionError):
        pool.abreast(job, [0, 1], 2)
    assert not finished


def test_a_run_waits_for_one_more_while_another_job_has_its_turn():
    made = []

    def runs():
        for run in (["a", "b"], [], ["c"]):
            made.append(run)
            yield run

    pool = Pool(1)
    assert [(item, len(made)) for item in pool.in_turns(runs())] == [("a", 1), ("b", 1), ("c", 3)]

    made.clear()
    other = pool.in_turns([["x"]])
    with ThreadPoolExecutor(1) as other_job:
        assert other_job.submit(next, other).result() == "x"
    assert [(item, len(made)) for item in pool.in_turns(runs())] == [("a", 2), ("b", 2), ("c", 3)]
