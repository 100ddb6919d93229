"""Up to three worker processes, and the faults that can befall them."""

import os
import signal
import time
from pathlib import Path

from confluent_kafka import Consumer, KafkaException, TopicPartition

from tests.broker.topics import wait_for
from tests.kafka.job import WorkerProcess

PARTITIONS = 4
SESSION_S = 2
_MOST_WORKERS = 3
_PATIENCE_S = 120


class Fleet:
    def __init__(self, job, broker, folder, rng):
        self._job, self._broker, self._folder, self._rng = job, broker, folder, rng
        self._trap = folder / "trap"
        self._observer = Consumer({"bootstrap.servers": job.address, "group.id": job.group, "log_level": 0})
        self._started = 0
        self.workers = []

    def kill(self):
        time.sleep(self._rng.uniform(0, 1))
        self._replace(self._rng.choice(self.workers))

    def kill_while_restoring(self):
        self._make_room()
        worker = self._add()
        self._wait(lambda: "Assigned" in worker.log, "a new worker to join", interval=0.005)
        self._replace(worker)

    def kill_at(self, step):
        worker = self._spring(step, "SIGKILL")
        worker.process.wait(30)
        self._replace(worker)

    def freeze(self, step=None):
        """Past the session timeout. Half of the time, also until the others have taken over and gone on."""
        self._ensure(2)
        if step:
            worker = self._spring(step, "SIGSTOP")
        else:
            (worker := self._rng.choice(self.workers)).process.send_signal(signal.SIGSTOP)
        time.sleep(SESSION_S + self._rng.uniform(0.3, 1))
        if self._rng.random() < 0.5:
            self.await_progress()
        worker.process.send_signal(signal.SIGCONT)

    def scale_up(self):
        self._make_room()
        self._add()

    def scale_down(self):
        self._ensure(2)
        worker = self.workers.pop(self._rng.randrange(len(self.workers)))
        with worker:
            assert worker.terminate() == 0, worker.log

    def restart_broker(self, how):
        self._broker.restart(how)

    def await_progress(self):
        """Until every partition has had another checkpoint."""
        before = self._wait(self._offsets, "the group's offsets")
        self._wait(lambda: (now := self._offsets()) and all(map(int.__gt__, now, before)), "progress")

    def await_started(self):
        """A worker that cannot reach Kafka as it starts exits, and is right to."""
        self._wait(lambda: all("Serving" in worker.log for worker in self.workers), "workers to start")

    def check_alive(self):
        for worker in self.workers:
            assert worker.process.poll() is None, (
                f"a worker exited with {worker.process.poll()}:\n{worker.log[-3000:]}"
            )

    def _offsets(self):
        try:
            places = [TopicPartition(self._job.input, number) for number in range(PARTITIONS)]
            return [place.offset for place in self._observer.committed(places, 2)]
        except KafkaException:
            return None

    def _wait(self, condition, what, **options):
        return wait_for(lambda: self.check_alive() or condition(), what, _PATIENCE_S, **options)

    def _spring(self, step, signal_name):
        draft = self._trap.with_name("draft")
        draft.write_text(f"{step} {signal_name}")
        draft.rename(self._trap)
        mark = wait_for(lambda: next(self._folder.glob("sprung-*"), None), f"a worker at {step}", _PATIENCE_S)
        mark.unlink()
        return next(worker for worker in self.workers if mark.name == f"sprung-{worker.process.pid}")

    def _add(self):
        self._started += 1
        root = Path(__file__).parents[2]
        env = os.environ | {
            "CHAOS_TRAP": str(self._trap),
            "PYTHONPATH": str(root),
            "OPENBLAS_NUM_THREADS": "1",
        }
        log = self._folder / f"worker-{self._started}.log"
        self.workers.append(WorkerProcess(self._job, log, module="tests.chaos.trapped", env=env))
        return self.workers[-1]

    def _ensure(self, count):
        while len(self.workers) < count:
            self._add()
        self.await_started()

    def _make_room(self):
        if len(self.workers) == _MOST_WORKERS:
            self.scale_down()

    def _replace(self, worker):
        with worker:
            self.workers.remove(worker)
        self._add()

    def __enter__(self):
        self._add()
        self._add()
        return self

    def __exit__(self, failure, *_):
        for worker in self.workers:
            if failure:  # Its log then shows where each thread stood.
                worker.process.send_signal(signal.SIGUSR1)
                time.sleep(0.5)
            worker.process.kill()
            worker.process.wait()
        self._observer.close()
