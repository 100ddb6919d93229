"""State records without a broker."""

from densewatch.engine.engine import Engine
from densewatch.kafka.source import Source
from densewatch.kafka.store.manifest import Progress
from densewatch.kafka.store.opening import Stored, new_ledger, open_state
from densewatch.kafka.topics import Topics
from densewatch.state.journal import Journal
from tests.engine.driving import push

SOURCE = Source("edges", 1)
TOPICS = Topics({"edges": 2}, state_limit_bytes=6144)
PROGRESS = Progress(1234, 250)


def compact(live, records):
    """What a compacted topic keeps."""
    return {key: value for key, value in (live | dict(records)).items() if value is not None}


def checkpointed(settings, batches):
    """The live records after a checkpoint of each batch."""
    journal, ledger, live = Journal(Engine(settings)), new_ledger(settings, TOPICS, SOURCE), {}
    for events in batches:
        push(journal.engine, events)
        live = compact(live, ledger.write(journal.changes(), PROGRESS))
    return live


def reopen(settings, records, group_offset=PROGRESS.offset, topics=TOPICS):
    return open_state(settings, topics, Stored(SOURCE, records, group_offset))
