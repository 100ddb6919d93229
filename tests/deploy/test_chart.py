import json
import tomllib

import pytest
import yaml

from densewatch import load_settings
from tests.deploy import schema
from tests.deploy.programs import CHART, ROOT, attempt, check
from tests.deploy.rendering import FULL_VALUES, NAMESPACE, local_process, pod_of, render, render_text

CUSTOM_RESOURCES = {"PrometheusRule", "ScaledObject", "ServiceMonitor"}


@pytest.fixture(scope="module")
def full():
    return render(FULL_VALUES)


def of_kind(objects, kind):
    return [one for one in objects.values() if one["kind"] == kind]


@pytest.mark.parametrize("values", [{}, FULL_VALUES], ids=["default", "full"])
def test_helm_and_kubernetes_accept_the_chart(values, tmp_path):
    check("helm", "lint", "--strict", CHART, "-f", "-", stdin=json.dumps(values))
    objects = [one for one in render(values).values() if one["kind"] not in CUSTOM_RESOURCES]
    (tmp_path / "objects.yaml").write_text(yaml.safe_dump_all(objects))
    assert check("kubernetes-validate", "--strict", tmp_path / "objects.yaml").count("passed") == len(objects)


def test_the_full_values_use_every_template():
    text = render_text(FULL_VALUES)
    assert [path for path in CHART.glob("templates/*.yaml") if f"templates/{path.name}" not in text] == []


def test_the_schema_and_the_version_are_current():
    assert schema.PATH.read_text() == schema.schema_text(), "run `python -m tests.deploy.schema`"
    version = tomllib.loads((ROOT / "pyproject.toml").read_text())["project"]["version"]
    assert yaml.safe_load((CHART / "Chart.yaml").read_text())["appVersion"] == version


@pytest.mark.parametrize(
    ("assignment", "named"),
    [
        ("replicas=3", "replicas"),
        ("serviceMonitor.enable=true", "enable"),
        ("resources.limit.memory=1Gi", "limit"),
        ("config.window.lenght=1h", "lenght"),
        ("secrets.seed.name=without-key", "key"),
        ("keda.minReplicas=0", "minReplicas"),
        ("config.reservoir.seed=7", "seed"),
        (r"config.kafka.properties.sasl\.password=x", "sasl.password"),
        ("config.kafka.properties.SASL_PASSWORD=x", "SASL_PASSWORD"),
        ("config.metrics.host=127.0.0.1", "host"),
        ("forwarder.alertmanager.urls={http://ann:x@localhost}", "urls"),
        ("forwarder.webhook.url=http://localhost", "url"),
    ],
)
def test_typos_and_inline_secrets_are_refused(assignment, named):
    result = attempt("helm", "template", CHART, "--set", assignment)
    assert result.returncode and "schema" in result.stderr and named in result.stderr


def test_the_rendered_configuration_and_secrets_become_settings(full, tmp_path):
    secrets = {
        "densewatch/seed": f"{2**64 - 1}\n",
        "kafka-user/username": "ann",
        "kafka-user/password": "a: #1",
    }
    command, variables = local_process(full, "densewatch", tmp_path, secrets, 0)
    settings = load_settings(command[-1], environment=variables)
    assert (settings.reservoir.seed, settings.limits.live_tags) == (2**64 - 1, 2_000_000)
    assert settings.kafka.properties["sasl.password"] == "a: #1"
    assert settings.kafka.properties["security.protocol"] == "SASL_SSL"


def test_a_changed_setting_restarts_the_pods():
    before, after = (render(values) for values in ({}, {"config": {"window": {"step": "10m"}}}))
    checksums = [
        pod_of(one, "densewatch")["metadata"]["annotations"]["checksum/config"] for one in (before, after)
    ]
    assert checksums[0] != checksums[1]


def test_every_pod_is_unprivileged_and_read_only(full):
    pods = [one["spec"]["template"]["spec"] for one in of_kind(full, "Deployment")]
    assert len(pods) == 4
    for pod in pods:
        assert pod["securityContext"]["runAsNonRoot"] and not pod["automountServiceAccountToken"]
        assert pod["containers"][0]["securityContext"]["readOnlyRootFilesystem"]
        assert f"USER {pod['securityContext']['runAsUser']}:" in (ROOT / "Dockerfile").read_text()


def test_each_selector_picks_the_pods_that_it_is_meant_for(full):
    def picked(selector):
        pods = {one["metadata"]["name"]: one["spec"]["template"] for one in of_kind(full, "Deployment")}
        return [name for name, pod in pods.items() if selector.items() <= pod["metadata"]["labels"].items()]

    scraped = full["ServiceMonitor/densewatch"]["spec"]["selector"]["matchLabels"]
    for service in of_kind(full, "Service"):
        assert picked(service["spec"]["selector"]) == [service["metadata"]["name"]]
        assert scraped.items() <= service["metadata"]["labels"].items()
    for one in of_kind(full, "Deployment") + of_kind(full, "PodDisruptionBudget"):
        assert picked(one["spec"]["selector"]["matchLabels"]) == [one["metadata"]["name"]]
    assert len(picked(full["NetworkPolicy/densewatch"]["spec"]["podSelector"]["matchLabels"])) == 4


def test_keda_owns_the_replica_count_and_watches_every_input(full):
    assert "replicas" not in full["Deployment/densewatch"]["spec"]
    triggers = [trigger["metadata"] for trigger in full["ScaledObject/densewatch"]["spec"]["triggers"]]
    assert [(one["consumerGroup"], one["topic"], one["lagThreshold"]) for one in triggers] == [
        ("watchers", "posts", "1000000"),
        ("watchers", "replies", "1000000"),
    ]


def test_the_chart_ships_the_plain_dashboard_and_rules(full, tmp_path):
    assert full["ConfigMap/densewatch-dashboard"]["data"]["densewatch.json"] == (
        (CHART / "files/dashboard.json").read_text()
    )
    rules = full["PrometheusRule/densewatch"]["spec"]
    plain = (CHART / "files/rules.yaml").read_text()
    assert rules == yaml.safe_load(plain.replace('namespace=~".*"', f'namespace="{NAMESPACE}"'))
    (tmp_path / "rules.yaml").write_text(yaml.safe_dump(rules))
    check("promtool", "check", "rules", tmp_path / "rules.yaml")


def test_the_longest_release_name_gives_valid_distinct_names(full):
    objects = render(FULL_VALUES, release="x" * 53)
    assert len(objects) == len(full)
    assert max(len(one["metadata"]["name"]) for one in objects.values()) <= 63


def test_a_release_that_starts_with_a_digit_gives_valid_service_names():
    services = of_kind(render(FULL_VALUES, release="2024-vote"), "Service")
    assert services and all(one["metadata"]["name"].startswith("dw-2024-vote") for one in services)
