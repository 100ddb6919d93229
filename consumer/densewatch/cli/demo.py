"""`densewatch demo`: a first look, with nothing to set up."""

import logging
import time

import click

from densewatch.cli.options import with_settings
from densewatch.settings import Settings


@click.command("demo", short_help="Watch the worker find a planted group. Needs no Kafka.")
@with_settings
def command(settings: Settings) -> None:
    """Run the real worker on an embedded broker and a generated stream, for about ten seconds.

    A group is planted on one of four tags. The demo shows its incident open and resolve, and how many of
    its members were recovered. It exits with 1 if the group is not found.

    Only the detection, reservoir and log settings apply. No other broker is contacted.

    \b
    Example, with a sample half the size:
      densewatch demo --set reservoir.size=8192
    """
    began = time.monotonic()
    from densewatch.demo.story import play
    from densewatch.monitoring.logs import configure_logging

    configure_logging(settings)
    if settings.log.level != "debug":
        logging.getLogger("densewatch").setLevel(logging.ERROR)
    play(settings, began)
