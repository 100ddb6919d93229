import pytest

from densewatch import Settings, SettingsError, load_settings
from densewatch.settings.loading import parse_assignments
from tests.settings.reference import ROOT, generated


def load(*assignments, path=None, **environment):
    return load_settings(path, parse_assignments(assignments), environment)


def test_the_default_file_and_the_page_are_current():
    for path, text in generated().items():
        assert path.read_text() == text, "run `make settings`"
    assert load(path=ROOT / "config/default.yaml") == Settings()


def test_the_production_example_loads():
    assert load(path=ROOT / "config/production.yaml").kafka.properties["security.protocol"] == "SASL_SSL"


def test_set_beats_the_environment_which_beats_the_file(tmp_path):
    path = tmp_path / "s.yaml"
    path.write_text("window: {length: 2h, step: 1h, grace: 1s}\nkafka: {properties: {sasl.username: me}}")
    settings = load(
        "window.step=10m",
        "kafka.input_topics=[a, b]",
        path=path,
        DENSEWATCH_WINDOW__STEP="20m",
        DENSEWATCH_WINDOW__GRACE="1m30s",
        DENSEWATCH_KAFKA__PROPERTIES__SASL_PASSWORD="007: #[x",
        DENSEWATCH_PORT="tcp://service:9108",
    )
    window = settings.window
    assert (window.length_ms, window.step_ms, window.grace_ms) == (7_200_000, 600_000, 90_000)
    assert settings.kafka.input_topics == ("a", "b")
    assert settings.kafka.properties == {"sasl.username": "me", "sasl.password": "007: #[x"}
    assert "007" not in repr(settings)


@pytest.mark.parametrize(
    ("assignment", "message"),
    [
        ("window.lenght=1h", "did you mean window.length"),
        ("windw={}", "did you mean window"),
        ("window.step=25m", r"window.step \(25m\) must divide window.length \(1h\)"),
        ("window.step=1s", "at most 1440 times"),
        ("window.step=30", "window.step must be a duration .* not 30"),
        ("reservoir.size=0", "reservoir.size must be a whole number from 1"),
        ("reservoir.size=true", "reservoir.size must be"),
        ("detection.gamma=.nan", "detection.gamma must be a number above 0 and at most 1"),
        ("detection.rule=gaint", "confirmed or giant, not 'gaint'"),
        ("detection.overrides={'#a': {min_sise: 3}}", "did you mean .*min_size"),
        ("detection.overrides={'#a': {rule: giant}}", "not set per tag"),
        ("kafka.input_topics=[a", "kafka.input_topics, line 1: not valid YAML"),
        ("kafka.input_topics=[a, b c]", "item 2 is not a topic name: letters"),
        ("window", "takes key=value"),
        ("window=5", "window must be a mapping"),
    ],
)
def test_a_bad_value_names_its_key_and_what_is_allowed(assignment, message):
    with pytest.raises(SettingsError, match=message):
        load(assignment)


@pytest.mark.parametrize(
    "assignment",
    [
        "reservoir.seed=hunter2",
        "kafka.properties={a: [hunter2]}",
        "kafka.properties={a: *hunter2}",
        "kafka.properties.sasl.password:hunter2",
    ],
)
def test_an_error_does_not_repeat_a_secret(assignment):
    with pytest.raises(SettingsError) as caught:
        load(assignment)
    assert "hunter2" not in str(caught.value)


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16"])
def test_a_file_as_windows_saves_it(tmp_path, encoding):
    path = tmp_path / "s.yaml"
    path.write_bytes("detection:\r\n  exclude_tags: ['#café']\r\n".encode(encoding))
    assert load(path=path).detection.exclude_tags == ("#café",)


@pytest.mark.parametrize(
    ("content", "message"),
    [
        (b"window: {}\nwindow: {}", "line 2: .*window appears twice"),
        (b"window:\n\tstep: 1m", "line 2: .*indent with spaces"),
        (b"\n\xe9: 1", "line 2: not UTF-8"),
        (b"detection:\n  exclude_tags:\n    - #ad\n", "exclude_tags must be a list"),
        (b"- 1", "expected sections"),
    ],
)
def test_a_bad_file_is_named_with_its_line(tmp_path, content, message):
    path = tmp_path / "s.yaml"
    path.write_bytes(content)
    with pytest.raises(SettingsError, match=message):
        load(path=path)
