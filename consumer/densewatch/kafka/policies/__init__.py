"""Decisions of the worker that need no broker and no clock: each is handed the time."""
