"""`densewatch replay`: the worker's engine, on files."""

from pathlib import Path

import click

from densewatch.cli.input_options import with_input_options
from densewatch.cli.options import with_settings
from densewatch.reading.options import InputOptions
from densewatch.settings import Settings


@click.command("replay", short_help="Find dense groups in files of edges or posts.")
@click.argument("files", nargs=-1, required=True, metavar="FILE...")
@click.option(
    "--windows",
    type=click.Path(path_type=Path, readable=False),
    metavar="OUT",
    help="Write every window's report here, as JSON Lines.",
)
@click.option(
    "--report",
    type=click.Path(path_type=Path, readable=False),
    metavar="OUT.html",
    help="Write a page that shows the incidents.",
)
@with_input_options
@with_settings
def command(
    settings: Settings,
    input_options: InputOptions,
    files: tuple[str, ...],
    windows: Path | None,
    report: Path | None,
) -> None:
    """Run the detector over files, and print its alerts as JSON Lines.

    A FILE holds edge events, or posts from X, Bluesky or Mastodon: CSV or JSON, plain, gzip or zstd,
    in any order. `-` is standard input. Bad lines are named and left out, and the exit status is then 2.

    \b
    Examples:
      densewatch replay edges.csv.gz --report report.html
      densewatch replay posts.csv --columns author=name,text=body,ts=posted
    """
    from densewatch.cli.outputs import check_outputs
    from densewatch.cli.progress import ProgressBar
    from densewatch.cli.replaying import Replay
    from densewatch.reading.stream import read_edges
    from densewatch.reading.tally import Tally

    context = click.get_current_context()
    with ProgressBar("Examined") as bar:
        tally = Tally(bar.write)
        stream = read_edges(settings, files, input_options, tally)
        inputs = [source.status for source in stream.sources]
        inputs += [config.stat()] if (config := context.params["config"]) else []
        check_outputs({"--windows": windows, "--report": report}, inputs)
        summary = Replay(settings, tally, bar, windows, report).run(stream)
    click.echo("\n".join(summary), err=True)
    context.exit(0 if tally.complete else 2)
