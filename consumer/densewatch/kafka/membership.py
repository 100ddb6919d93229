"""Reads the one field of a consumer's group metadata that the client has no call for."""

import sys

_MAGIC = b"CGMDv2:"


def generation(membership: bytes) -> int:
    """Above 0 for a member of the group. Under the `consumer` protocol, it is the member's epoch."""
    return int.from_bytes(membership.removeprefix(_MAGIC)[:4], sys.byteorder, signed=True)
