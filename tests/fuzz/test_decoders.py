"""The fuzzers' checks, on a few hundred seeded inputs."""

import json

from hypothesis import given, settings
from hypothesis import strategies as st

from tests.fuzz import events, state


@st.composite
def mutated(draw, seeds):
    data = bytearray(draw(st.sampled_from(seeds)))
    for _ in range(draw(st.integers(1, 3))):
        start = draw(st.integers(1, len(data)))
        patch = draw(st.binary(max_size=4))
        data[start : start + draw(st.sampled_from([len(patch), 1, 0]))] = patch
    return bytes(data)


_JSON = st.recursive(
    st.none() | st.booleans() | st.integers() | st.floats() | st.text(max_size=30),
    lambda inner: st.lists(inner, max_size=6) | st.dictionaries(st.text(max_size=2), inner, max_size=2),
    max_leaves=8,
)


@settings(max_examples=300)
@given(mutated(events.SEEDS))
def test_damaged_events_are_taken_or_rejected_cleanly(data):
    events.check(data)


@settings(max_examples=200)
@given(st.binary(max_size=6), st.dictionaries(st.sampled_from(["src", "dst", "ts", "tag"]), _JSON))
def test_fields_of_any_type_are_taken_or_rejected_cleanly(key, fields):
    events.check(key + b"\n" + json.dumps({"src": "a", "dst": "b"} | fields).encode())


def test_the_state_fuzzer_starts_from_valid_state_with_an_incident():
    assert all(state.check(seed) for seed in state.SEEDS)
    assert any(b"opened" in seed for seed in state.SEEDS)


@settings(max_examples=300)
@given(mutated(state.SEEDS))
def test_damaged_state_is_refused_or_works(data):
    state.check(data)
