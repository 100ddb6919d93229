"""Quix Streams parses events and counts them per tag. Arguments: broker, topic, group, events."""

import itertools
import sys
from datetime import timedelta

from quixstreams import Application
from quixstreams.dataframe.windows import Count


def main(broker, topic, group, events):
    seen, total = itertools.count(1), int(events)

    def announce(_):
        number = next(seen)
        if number == 1:
            print("first", flush=True)
        if number == total:
            print("last", flush=True)
            application.stop()  # Commits at once, so the commit interval is not waited out.

    application = Application(
        broker_address=broker,
        consumer_group=group,
        auto_offset_reset="earliest",
        processing_guarantee="exactly-once",
        commit_interval=5,
        consumer_extra_config={"fetch.queue.backoff.ms": 10},
        loglevel="WARNING",
    )
    source = application.topic(
        topic, key_deserializer="bytes", timestamp_extractor=lambda event, *_: event["ts"]
    )
    application.dataframe(source).update(announce).hopping_window(
        timedelta(hours=1), step_ms=timedelta(minutes=30), grace_ms=timedelta(seconds=30)
    ).agg(count=Count()).final()
    application.run()


if __name__ == "__main__":
    main(*sys.argv[1:])
