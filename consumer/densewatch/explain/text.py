"""An explanation for the terminal."""

from collections.abc import Iterator

from densewatch.explain.explanation import Explanation, Member
from densewatch.terminal import printable


def as_text(explanation: Explanation) -> str:
    return "".join(printable(line) + "\n" for line in _lines(explanation))


def _lines(found: Explanation) -> Iterator[str]:
    group = f"{len(found.sources):,} accounts"
    if found.shape == "farm":
        group = f"{len(found.sources):,} sources and {len(found.targets):,} targets"
    yield f"Incident {found.id}: a {found.shape} of {group} on {found.tag}"
    yield ""
    yield f"Window    {found.window_start} to {found.window_end}" + (
        "" if found.complete else " (incomplete)"
    )
    yield f"Traffic   {found.events:,} events, {found.edges:,} distinct edges, {found.nodes:,} nodes"
    yield (
        f"Density   {found.density:.4f}: {found.linked_pairs:,} of {found.pairs:,} pairs are linked "
        f"(the alert said {found.alert_density:.4f}, at least {found.alert_density_low:.4f})"
    )
    tied = f"linked with at least {found.missed_min_share:.0%} of "
    tied += "the members" if found.shape == "ring" else "the other side"
    if found.missed:
        with_them = f"with them the density is {found.density_with_missed:.4f}"
        yield f"Missed    {len(found.missed):,} more, each {tied}; {with_them}"
    else:
        yield f"Missed    none: nobody else is {tied}"
    densest = found.densest_subgraph
    shared = len({member.name for member in found.members + found.missed}.intersection(densest.nodes))
    yield (
        f"Densest   {densest.density:.2f} edges a node: the window's densest subgraph has "
        f"{densest.edges:,} edges and {len(densest.nodes):,} nodes, {shared:,} of them listed below"
    )
    yield from _table("Members", found.members)
    if found.missed:
        yield from _table("Missed by the sample", found.missed)


def _table(title: str, members: list[Member]) -> Iterator[str]:
    """The name comes last, so that no width or writing direction can disturb the columns."""
    yield ""
    yield f"{title} ({len(members):,})"
    yield "  links inside  all links  role    name"
    for member in members:
        yield f"  {member.links:>12,}  {member.degree:>9,}  {member.role:<6}  {member.name}"
