"""Turns declared metrics into the page that Prometheus reads."""

from collections.abc import Callable, Iterable, Iterator

import prometheus_client as prometheus
from prometheus_client.core import GaugeMetricFamily
from prometheus_client.registry import Collector

from densewatch.monitoring.metrics import Metric, Reading

_BUCKETS_S = (0.005, 0.025, 0.1, 0.25, 0.5, 1, 2.5, 5, 10, 30, 120)


class Page(Collector):
    """Counters and histograms are kept. Gauges are read anew at each scrape, so none outlives its subject."""

    def __init__(self, metrics: Iterable[Metric], read_gauges: Callable[[], Iterable[Reading]] = tuple):
        self._read_gauges = read_gauges
        self._kept = prometheus.CollectorRegistry()
        self._counters: dict[tuple[Metric, str | None], prometheus.Counter] = {}
        self._histograms: dict[Metric, prometheus.Histogram] = {}
        prometheus.ProcessCollector(registry=self._kept)
        for metric in metrics:
            if metric.kind == "histogram":
                self._histograms[metric] = prometheus.Histogram(
                    metric.name, metric.doc, buckets=_BUCKETS_S, registry=self._kept
                )
            elif metric.kind == "counter":
                counter = prometheus.Counter(metric.name, metric.doc, metric.labels, registry=self._kept)
                for value in metric.values or [None]:
                    self._counters[metric, value] = counter.labels(value) if value else counter

    def count(self, metric: Metric, amount: float = 1, label: str | None = None) -> None:
        if amount:
            self._counters[metric, label].inc(amount)

    def time(self, metric: Metric, seconds: float) -> None:
        self._histograms[metric].observe(seconds)

    def collect(self) -> Iterator[prometheus.Metric]:
        for family in self._kept.collect():
            # The library's `_created` series would double the counters' share of the page.
            family.samples = [sample for sample in family.samples if not sample.name.endswith("_created")]
            yield family
        gauges: dict[Metric, GaugeMetricFamily] = {}
        for metric, value, labels in self._read_gauges():
            if metric not in gauges:
                gauges[metric] = GaugeMetricFamily(metric.name, metric.doc, labels=metric.labels)
            gauges[metric].add_metric(labels, value)
        yield from gauges.values()

    def render(self) -> bytes:
        return prometheus.generate_latest(self)
