"""What the report costs on large inputs. `python -m benchmarks.report` prints docs/report.md's table."""

import random
import tempfile
import time
from pathlib import Path

from densewatch.engine.engine import Engine
from densewatch.events.columns import build_batch
from densewatch.report.collector import ReportCollector
from densewatch.settings import Settings
from tests.engine.driving import by_time
from tests.report.browser import chromium
from tests.report.scenes import HOUR, START, accounts, chatter, farm, in_a_crowd, page_data, ring

_RUNS = 3


def long_tail():
    rng = random.Random(0)
    return in_a_crowd(ring("#ring", accounts("a", 40))) + [
        (f"#t{n % 100_000}", f"@u{rng.randrange(10**6)}", f"@v{n % 5000}", START + rng.randrange(12 * HOUR))
        for n in range(1_000_000)
    ]


def many_incidents():
    rings = (ring(f"#t{n}", accounts(f"t{n}_", 30), 0.8, START + n % 48 * HOUR, n) for n in range(500))
    return in_a_crowd([event for group in rings for event in group])


def large_group():
    return farm("#t", accounts("a", 3000), accounts("b", 150), 0.7) + chatter("#t", 200_000)


def replay_seconds(batch, path):
    """CPU time of the engine and, with a path, of the page. Reading the input is left out."""
    began, settings = time.process_time(), Settings()
    engine, collector = Engine(settings, keep_links=bool(path)), ReportCollector(settings)
    for steps in (engine.add(batch), engine.finish()):
        for step in steps:
            if path:
                collector.add(step)
    if path:
        collector.write(path, ["edges.csv"], counts=engine.counts, rejected=0)
    return time.process_time() - began


def opening_seconds(browser, path):
    page = browser.new_page()
    page.goto(path.as_uri())
    drawn_ms = page.evaluate("performance.getEntriesByType('navigation')[0].domContentLoadedEventEnd")
    page.close()
    return drawn_ms / 1000


def main():
    scenes = {"100,000 tags": long_tail, "500 rings": many_incidents, "a farm of 3,000 × 150": large_group}
    print("| input | events | incidents | engine's CPU time with the page | page | opens in |")
    print("|---|--:|--:|--:|--:|--:|")
    with tempfile.TemporaryDirectory() as folder, chromium() as browser:
        path = Path(folder) / "report.html"
        for name, scene in scenes.items():
            batch, _ = build_batch(Settings(), *map(list, zip(*by_time(scene()), strict=True)))
            runs = [(replay_seconds(batch, None), replay_seconds(batch, path)) for _ in range(_RUNS)]
            without, with_page = map(min, zip(*runs, strict=True))
            opening = min(opening_seconds(browser, path) for _ in range(_RUNS))
            incidents = sum(map(len, page_data(path)["campaigns"]))
            print(
                f"| {name} | {len(batch):,} | {incidents} | {with_page / without:.2f}× "
                f"| {path.stat().st_size / 1000:,.0f} kB | {opening:.2f} s |"
            )


if __name__ == "__main__":
    main()
