"""A private Apache Kafka broker on the loopback address: one KRaft node, run from the jars."""

import signal
import socket
import subprocess
import time
from pathlib import Path

from tests.broker.jars import VERSION, kafka_jars

# Starts in half the time, at the price of peak speed.
QUICK_JVM = ("-Xmx1g", "-XX:+UseSerialGC", "-XX:TieredStopAtLevel=1")
_CLUSTER_ID = "ZGVuc2V3YXRjaC10ZXN0cw"
_PROPERTIES = {
    "process.roles": "broker,controller",
    "node.id": 1,
    "controller.listener.names": "CONTROLLER",
    "inter.broker.listener.name": "PLAINTEXT",
    "auto.create.topics.enable": "false",
    "offsets.topic.replication.factor": 1,
    "offsets.topic.num.partitions": 1,
    "transaction.state.log.replication.factor": 1,
    "transaction.state.log.min.isr": 1,
    "transaction.state.log.num.partitions": 1,
    # The rest shortens waits that tests would sit through.
    "group.initial.rebalance.delay.ms": 0,
    "group.min.session.timeout.ms": 1000,
    "group.consumer.min.session.timeout.ms": 1000,
    "group.consumer.session.timeout.ms": 6000,
    "group.consumer.min.heartbeat.interval.ms": 100,
    "group.consumer.heartbeat.interval.ms": 500,
    "transaction.abort.timed.out.transaction.cleanup.interval.ms": 500,
    "broker.heartbeat.interval.ms": 500,
    "broker.session.timeout.ms": 4000,
    "log.cleaner.backoff.ms": 1000,
    "log.cleaner.dedupe.buffer.size": 16 * 2**20,
}


def free_port():
    with socket.socket() as probe:
        probe.bind(("127.0.0.1", 0))
        return probe.getsockname()[1]


class LocalBroker:
    """`with LocalBroker(folder) as broker:` gives `broker.address`. Data and ports survive a restart.

    `secure_port` adds a SASL_SSL listener named SECURE, whose keys go in `properties`.
    """

    def __init__(self, folder, properties=None, *, jvm=QUICK_JVM, secure_port=None, version=VERSION):
        self.folder = Path(folder)
        self.folder.mkdir(parents=True, exist_ok=True)
        self.address = f"127.0.0.1:{free_port()}"
        self.process = None
        self._java = ["java", *jvm, "-cp", f"{kafka_jars(version)}/*"]
        self._log = self.folder / "broker.log"
        self._file = self.folder / "server.properties"
        controller = f"127.0.0.1:{free_port()}"
        listeners = f"PLAINTEXT://{self.address}"
        if secure_port:
            listeners += f",SECURE://127.0.0.1:{secure_port}"
        own = {
            "listeners": f"{listeners},CONTROLLER://{controller}",
            "advertised.listeners": listeners,
            "listener.security.protocol.map": "PLAINTEXT:PLAINTEXT,CONTROLLER:PLAINTEXT,SECURE:SASL_SSL",
            "controller.quorum.voters": f"1@{controller}",
            "log.dirs": self.folder / "data",
        }
        merged = _PROPERTIES | own | (properties or {})
        self._file.write_text("".join(f"{key}={value}\n" for key, value in merged.items()))

    def start(self, timeout=120):
        with self._log.open("w") as log:
            output = {"stdin": subprocess.DEVNULL, "stdout": log, "stderr": log}
            if not (self.folder / "data").exists():
                storage = ["kafka.tools.StorageTool", "format", "-t", _CLUSTER_ID, "-c", self._file]
                subprocess.run([*self._java, *storage], check=True, timeout=timeout, **output)
            self.process = subprocess.Popen([*self._java, "kafka.Kafka", self._file], **output)
        deadline = time.monotonic() + timeout
        while "Kafka Server started" not in (said := self._log.read_text(errors="replace")):
            if self.process.poll() is not None or time.monotonic() > deadline:
                self.stop(signal.SIGKILL)
                raise RuntimeError(f"Kafka did not start:\n{said[-3000:]}")
            time.sleep(0.1)
        return self

    def stop(self, how=signal.SIGTERM):
        self.process.send_signal(how)
        try:
            self.process.wait(30)
        except subprocess.TimeoutExpired:
            self.process.kill()
            self.process.wait()

    def restart(self, how=signal.SIGTERM):
        self.stop(how)
        self.start()

    def __enter__(self):
        return self.start()

    def __exit__(self, *_):
        self.stop(signal.SIGKILL)
