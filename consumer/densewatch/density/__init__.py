"""The densest subgraph of a stream of edge insertions and deletions."""
