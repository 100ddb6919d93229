"""Fixtures that give tests a real Apache Kafka broker."""
