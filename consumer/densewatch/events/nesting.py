"""Measures how deeply JSON nests without parsing it, since a parser's own limit depends on its stack."""

import numpy as np

_DEPTH_CHANGE = np.zeros(256, np.int8)
_DEPTH_CHANGE[list(b"[{")] = 1
_DEPTH_CHANGE[list(b"]}")] = -1


def too_deep(value: bytes, limit: int) -> bool:
    if value.count(b"[") + value.count(b"{") <= limit:
        return False
    octets = np.frombuffer(value.replace(b"\\\\", b"").replace(b'\\"', b""), np.uint8)
    in_string = np.logical_xor.accumulate(octets == ord('"'))
    return bool(np.cumsum(_DEPTH_CHANGE[octets[~in_string]], dtype=np.int32).max(initial=0) > limit)
