"""What more edges cost, among the same 5,000 nodes."""

import tempfile
from pathlib import Path

import numpy as np

from benchmarks.density.cost import command
from benchmarks.density.inputs import heading, row
from densewatch.density.plan import SKETCHES

NODES, SIZES = 5000, (500_000, 5_000_000)


def random_edges(count):
    pairs = np.array(np.triu_indices(NODES, 1)).T
    return pairs[np.random.default_rng(0).choice(len(pairs), count, replace=False)]


def write(path, edges):
    with path.open("w") as file:
        for block in np.array_split(edges, 50):
            file.writelines(f"{u} {v}\n" for u, v in block.tolist())
    return path


def more_edges():
    heading("From 0.5 to 5 million edges", "method", "`bytes`, MB", "peak MB", "CPU seconds", "density")
    met = True
    with tempfile.TemporaryDirectory() as folder:
        paths = [write(Path(folder, str(size)), random_edges(size)) for size in SIZES]
        for method in (*SKETCHES, "exact"):
            runs = [command(path, "--method", method) for path in paths]
            figures = np.array([(found["bytes"] / 1e6, peak, seconds) for found, seconds, peak in runs])
            cells = [f"{few:.1f} → {many:.1f} ({many / few:.2f}×)" for few, many in figures.T]
            row(f"`{method}`", *cells, " → ".join(f"{run[0]['density']:.1f}" for run in runs))
            met &= method == "exact" or all(figures[1] / figures[0] <= (1.2, 1.2, 12))
    return met


def several_sites():
    heading("Four sites", "edges", "their text, MB", "sent, MB", "equal to one run")
    met = True
    for size in SIZES:
        with tempfile.TemporaryDirectory() as folder:
            edges = random_edges(size)
            summaries = [Path(folder, f"{site}.summary") for site in range(4)]
            for part, summary in zip(np.array_split(edges, 4), summaries, strict=True):
                command(write(Path(folder, "part"), part), "--save", summary)
            whole = write(Path(folder, "whole"), edges)
            merged = command("--merge", *summaries)[0]
            sent = merged.pop("bytes_sent")
            equal = merged == command(whole, "--method", "one-pass")[0]
            row(f"{size:,}", f"{whole.stat().st_size / 1e6:.1f}", f"{sent / 1e6:.1f}", equal)
            met &= equal
    return met
