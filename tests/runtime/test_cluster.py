"""Against a real scheduler, which does not have ouvol, and two worker processes."""

import contextlib
import signal
import time
from concurrent.futures import ThreadPoolExecutor

import pytest

from ouvol.operations.catalogue import OPERATIONS
from tests import processes
from tests.api.test_server import BUSY, IDLE, SLOW, unanswered
from tests.processes import Server, wait_until
from tests.support import EULER, PATHS, QMC, refusal, request

pytestmark = pytest.mark.slow

LARGE = request(method={**EULER, "paths": 1_500_000}, correlation=-0.5)


class Cluster:
    def __init__(self, stack, stock):
        self._stack, self._stock, self._port = stack, stock, processes.free_port()
        self.scheduler, self.workers = None, []
        self.server = stack.enter_context(Server(scheduler=f"tcp://127.0.0.1:{self._port}"))

    def restore(self):
        if self.scheduler is None or self.scheduler.popen.poll() is not None:
            self.kill_workers()
            self.scheduler = self._stack.enter_context(
                processes.scheduler(self._port, **self._stock)
            )
        self.workers = [worker for worker in self.workers if worker.popen.poll() is None]
        while len(self.workers) < 2:
            self.workers.append(self._stack.enter_context(processes.worker(self._port)))
        wait_until(lambda: all("Registered to" in worker.log() for worker in self.workers), 200)
        wait_until(lambda: self.server.status("/readyz") == 200)

    def stock_worker(self):
        return processes.worker(self._port, preload=(), **self._stock)

    def kill_workers(self):
        for worker in self.workers:
            worker.kill()

    def wait_until_all_work(self):
        wait_until(lambda: all(worker.cpu_share(0.1) > BUSY for worker in self.workers))


@pytest.fixture(scope="module")
def shared_cluster(tmp_path_factory):
    with contextlib.ExitStack() as stack:
        yield Cluster(stack, processes.without_ouvol(tmp_path_factory.mktemp("packages")))


@pytest.fixture
def cluster(shared_cluster):
    shared_cluster.restore()
    return shared_cluster


@pytest.fixture(scope="module")
def large_answer(client):
    return client.post("/v1/price", json=LARGE).raise_for_status().content


def test_the_same_bytes_as_on_threads(cluster, client):
    overflow = request(sigma={"kind": "scott"}, y0=800)
    big = request(method={**EULER, "paths": 300_000})
    items = [request(method=QMC, k=1), big, overflow, {}, *[request(method=EULER)] * 150]
    calls = [(PATHS[o.name], e.request) for o in OPERATIONS.values() for e in o.examples.values()]
    calls += [("/v1/price", overflow), ("/v1/price", big), ("/v1/price/batch", {"requests": items})]
    for path, body in calls:
        assert (
            cluster.server.client.post(path, json=body).content
            == client.post(path, json=body).content
        )


def test_a_worker_killed_mid_request_changes_nothing(cluster, large_answer):
    with ThreadPoolExecutor(1) as pool:
        answer = pool.submit(cluster.server.price, LARGE)
        cluster.wait_until_all_work()
        assert not answer.done()
        cluster.workers[0].kill()
        assert answer.result().content == large_answer


@contextlib.contextmanager
def frozen(worker):
    worker.popen.send_signal(signal.SIGSTOP)
    try:
        yield
    finally:
        worker.popen.send_signal(signal.SIGCONT)


def test_a_frozen_workers_share_is_redone_until_none_is_left(cluster, large_answer):
    server, (first, second) = cluster.server, cluster.workers
    with ThreadPoolExecutor(1) as pool:
        answer = pool.submit(server.price, LARGE)
        cluster.wait_until_all_work()
        with frozen(first):
            assert not answer.done()
            assert answer.result().content == large_answer
            assert server.status("/readyz") == 200
            with frozen(second):
                assert "each worker does not answer" in refusal(server.price(LARGE), 503)[1]
                assert server.status("/readyz") == 503
        wait_until(lambda: server.status("/readyz") == 200)
        answer = pool.submit(server.price, LARGE)
        cluster.wait_until_all_work()
        assert answer.result().content == large_answer


def test_a_worker_without_ouvol_is_passed_over_and_named(cluster, large_answer):
    server = cluster.server
    with cluster.stock_worker():
        wait_until(lambda: "does not have ouvol" in server.log())
        assert server.price(LARGE).content == large_answer
        cluster.kill_workers()
        wait_until(lambda: server.status("/readyz") == 503)
        assert "does not have ouvol" in refusal(server.price(request()), 503)[1]


def test_cancelling_a_request_leaves_its_twin_whole(cluster, large_answer):
    with ThreadPoolExecutor(1) as pool:
        with unanswered(cluster.server, "/v1/price", LARGE):
            answer = pool.submit(cluster.server.price, LARGE)
            cluster.server.wait_for_requests(2)
            cluster.wait_until_all_work()
        assert answer.result().content == large_answer


def test_a_disconnect_stops_the_workers_mid_task(cluster):
    with unanswered(cluster.server, *SLOW["euler_many_steps"]):
        cluster.wait_until_all_work()
    time.sleep(0.7)
    assert all(worker.cpu_share() < IDLE for worker in cluster.workers)


@pytest.mark.parametrize("lost", ["workers", "scheduler", "frozen_scheduler"])
def test_a_loss_gives_503_and_service_resumes_after_it(cluster, client, lost):
    server = cluster.server
    with ThreadPoolExecutor(1) as pool:
        running = pool.submit(server.price, SLOW["euler_many_paths"][1])
        cluster.wait_until_all_work()
        if lost == "frozen_scheduler":
            cluster.scheduler.popen.send_signal(signal.SIGSTOP)
        else:
            cluster.kill_workers() if lost == "workers" else cluster.scheduler.kill()
        assert running.result().json()["code"] == "no_workers"
    wait_until(lambda: server.status("/readyz") == 503)
    response = server.price(request())
    refusal(response, 503)
    assert response.headers["Retry-After"]
    assert server.status("/healthz") == 200
    if lost == "frozen_scheduler":
        cluster.scheduler.popen.send_signal(signal.SIGCONT)
    cluster.restore()
    assert server.price(request()).content == client.post("/v1/price", json=request()).content
