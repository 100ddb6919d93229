"""The sections that make up the settings."""

from dataclasses import dataclass, field

from densewatch.settings.detection import DetectionSettings
from densewatch.settings.kafka import KafkaSettings
from densewatch.settings.monitoring import LogSettings, MetricsSettings
from densewatch.settings.stream import LimitSettings, ReservoirSettings, WindowSettings


@dataclass(frozen=True)
class Settings:
    """Checked settings. Make them with `load_settings`."""

    window: WindowSettings = field(default_factory=WindowSettings)
    reservoir: ReservoirSettings = field(default_factory=ReservoirSettings)
    detection: DetectionSettings = field(default_factory=DetectionSettings)
    limits: LimitSettings = field(default_factory=LimitSettings)
    kafka: KafkaSettings = field(default_factory=KafkaSettings)
    metrics: MetricsSettings = field(default_factory=MetricsSettings)
    log: LogSettings = field(default_factory=LogSettings)
