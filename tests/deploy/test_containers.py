"""The Dockerfile and the Compose file. No image is built: their commands run as plain processes."""

import json
import os
import sys
from pathlib import Path

import yaml

from tests.broker.topics import read_topic, wait_for
from tests.deploy.programs import DENSEWATCH, ROOT, check, running

SERVICES = yaml.safe_load((ROOT / "config/compose.yaml").read_text())["services"]


def test_hadolint_passes_the_dockerfile():
    check("hadolint", ROOT / "Dockerfile")


def test_compose_keeps_to_loopback_and_names_only_what_exists():
    ports = [port for service in SERVICES.values() for port in service.get("ports", ())]
    assert ports and all(port.startswith("127.0.0.1:") for port in ports)
    for service in SERVICES.values():
        assert service.get("depends_on", {}).keys() <= SERVICES.keys()
        assert all((ROOT / "config" / mount.split(":")[0]).is_file() for mount in service.get("volumes", ()))
    prometheus = yaml.safe_load((ROOT / "config/prometheus.yaml").read_text())
    for job in prometheus["scrape_configs"] + prometheus["alerting"]["alertmanagers"]:
        assert {target.split(":")[0] for target in job["static_configs"][0]["targets"]} <= SERVICES.keys()


def test_the_generated_traffic_makes_the_worker_alert(broker, unique, tmp_path):
    local = {
        "PATH": f"{Path(sys.executable).parent}{os.pathsep}{os.environ['PATH']}",
        "DENSEWATCH_KAFKA__BOOTSTRAP_SERVERS": broker,
        "DENSEWATCH_KAFKA__GROUP_ID": unique,
        "DENSEWATCH_KAFKA__INPUT_TOPICS": unique,
        "DENSEWATCH_KAFKA__ALERTS_TOPIC": f"{unique}.alerts",
        "DENSEWATCH_METRICS__PORT": "0",
        "DENSEWATCH_WINDOW__LENGTH": "1s",
        "DENSEWATCH_WINDOW__STEP": "500ms",
    }

    def start(name):
        service = SERVICES[name]
        command = [
            *service.get("entrypoint", DENSEWATCH),
            *(a.replace("$$", "$") for a in service["command"]),
        ]
        return running(command, tmp_path / f"{name}.log", service["environment"] | local)

    with start("input-topic") as creation:
        assert creation.process.wait(60) == 0
    with start("worker") as worker, start("traffic"):
        wait_for(lambda: "Incident" in worker.log, "an incident", timeout=90)
    first = json.loads(wait_for(lambda: read_topic(broker, f"{unique}.alerts"), "its alert")[0].value())
    assert (first["tag"], first["status"], first["shape"]) == ("#campaign", "opened", "ring")
