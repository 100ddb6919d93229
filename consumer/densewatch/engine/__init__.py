"""One partition's windows and incidents. Pure: no Kafka, no clock, no I/O."""
