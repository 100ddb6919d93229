import pytest

from densewatch import SettingsError, load_settings
from densewatch.kafka.clients import new_admin


@pytest.mark.parametrize(
    ("name", "value"),
    [
        ("enable.auto.commit", True),
        ("isolation.level", "read_uncommitted"),
        ("enable.idempotence", False),
        ("acks", 1),
        ("topic.request.required.acks", 0),
        ("transactional.id", "shared"),
        ("transactional.id.file", "/etc/hostname"),
        ("auto.offset.reset", "latest"),
        ("partition.assignment.strategy", "range"),
        ("group.id", "other"),
    ],
)
def test_a_property_that_breaks_exactly_once_is_refused(name, value):
    with pytest.raises(SettingsError, match=f"may not set {name}: "):
        load_settings(None, {"kafka.properties": {name: value}})


def test_a_property_that_agrees_is_allowed():
    properties = {"acks": "all", "enable.idempotence": True, "enable.auto.commit": False}
    assert len(load_settings(None, {"kafka.properties": properties}).kafka.properties) == 3


def test_topics_are_named_after_the_group_and_must_differ():
    kafka = load_settings(None, {"kafka.group_id": "team a/b"}).kafka
    assert (kafka.state_topic_name, kafka.dead_letter_topic_name) == (
        "team-a-b.state",
        "team-a-b.dead-letters",
    )
    with pytest.raises(SettingsError, match="named twice"):
        load_settings(None, {"kafka.dead_letter_topic": "densewatch.edges"})


def test_a_missing_secret_file_is_named_by_its_property_alone():
    kafka = load_settings(None, {"kafka.properties.sasl.password.file": "hunter2"}).kafka
    with pytest.raises(SettingsError, match=r"sasl\.password\.file names: No such file") as caught:
        new_admin(kafka)
    assert "hunter2" not in str(caught.value)
