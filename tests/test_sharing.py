"""Work that an executor does not do is done here."""

import signal
import threading
import time
from concurrent.futures import Executor, Future, ThreadPoolExecutor

import pytest

from pwageom import sharing
from pwageom.sharing import shared_out

PARTS, SQUARES = [(k, 2) for k in range(5)], [0, 1, 4, 9, 16]


@pytest.fixture(autouse=True)
def impatient(monkeypatch):
    monkeypatch.setattr(sharing, "_PATIENCE", 0.2)


def test_an_executor_that_is_shut_down(caplog):
    executor = ThreadPoolExecutor(1)
    executor.shutdown()
    assert shared_out(pow, (), PARTS, executor) == SQUARES
    assert "RuntimeError" in caplog.text


def test_a_silent_executor_gets_no_more_work_until_it_answers():
    futures = []

    class Silent(Executor):
        def submit(self, *_):
            futures.append(Future())
            return futures[-1]

    executor = Silent()
    assert [shared_out(pow, (), PARTS, executor) for _ in range(2)] == [SQUARES] * 2
    assert [future.cancelled() for future in futures] == [False, True, True, True, True]
    futures[0].set_result(0)
    assert shared_out(pow, (), PARTS, executor) == SQUARES
    assert len(futures) == 10


@pytest.mark.parametrize("loss", ["workers", "scheduler"])
def test_a_dask_cluster_that_is_lost(loss):
    distributed = pytest.importorskip("dask.distributed")
    from solvers.cli.cluster import dask_executor

    options = {"host": "127.0.0.1", "protocol": "tcp", "dashboard_address": None}
    with (
        distributed.LocalCluster(n_workers=1, processes=False, **options) as cluster,
        dask_executor(cluster.scheduler_address) as executor,
    ):
        assert shared_out(pow, (), PARTS, executor) == SQUARES
        if loss == "workers":
            cluster.sync(cluster.workers[0].close)
        else:
            cluster.close()
        assert [shared_out(pow, (), PARTS, executor) for _ in range(2)] == [SQUARES] * 2


def ctrl_c_in_this_thread():
    """It does not wake the main thread, like one that comes just as a wait begins."""
    time.sleep(0.05)
    signal.raise_signal(signal.SIGINT)


def ctrl_c_in_the_main_thread():
    signal.pthread_kill(threading.main_thread().ident, signal.SIGINT)


@pytest.mark.skipif(not hasattr(signal, "pthread_kill"), reason="it signals one thread")
@pytest.mark.parametrize("ctrl_c", [ctrl_c_in_the_main_thread, ctrl_c_in_this_thread])
def test_ctrl_c_does_not_wait_for_the_parts(ctrl_c):
    release, begun, ended = threading.Event(), [], []

    def part(number):
        begun.append(number)
        if number == 0:
            ctrl_c()
        release.wait(60)
        release.set()
        ended.append(number)

    usual = signal.signal(signal.SIGINT, signal.default_int_handler)
    try:
        with pytest.raises(KeyboardInterrupt):
            shared_out(part, (), [(k,) for k in range(1000)], None)
        assert not ended and len(begun) <= sharing.cores()
    finally:
        signal.signal(signal.SIGINT, usual)
        release.set()


def test_a_worker_that_is_interrupted_ends_only_its_part():
    class Interrupted(Executor):
        def submit(self, *_):
            future = Future()
            future.set_exception(KeyboardInterrupt())
            return future

    assert shared_out(pow, (), PARTS, Interrupted()) == SQUARES
