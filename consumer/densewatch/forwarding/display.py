"""An alert for a person at a terminal."""

import textwrap

import click

from densewatch.forwarding.notice import Notice
from densewatch.terminal import printable

_COLOURS = {"opened": "red", "updated": "yellow", "resolved": "green"}
_LIST_CHARACTERS = 800


def for_terminal(notice: Notice, width: int) -> str:
    status = click.style(f"{notice.status.upper():<8}", fg=_COLOURS[notice.status], bold=True)
    tag = click.style(printable(notice.tag), bold=True)
    lines = [f"{printable(notice.window_end)}  {status}  {tag}  id {printable(notice.id)}"]
    paragraphs = {
        "": printable(notice.summary),
        f"Members ({notice.size:,}): ": notice.member_list(_LIST_CHARACTERS),
        "Targets: ": notice.target_list(_LIST_CHARACTERS),
    }
    for title, text in paragraphs.items():
        if text:
            lines += textwrap.wrap(
                title + text,
                max(width, 20),
                initial_indent="  ",
                subsequent_indent="    ",
                break_long_words=False,
                break_on_hyphens=False,
            )
    return "\n".join(lines) + "\n"
