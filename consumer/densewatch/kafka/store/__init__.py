"""A partition's state as records of the state topic. docs/state.md has the format."""
