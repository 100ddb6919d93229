"""The chaos run. It needs Java and Maven, and starts its own broker."""

import argparse
import shutil
import tempfile
from functools import partial
from pathlib import Path

from tests.chaos.run import FAULTS, run_chaos

parser = argparse.ArgumentParser(prog="python -m tests.chaos", description=__doc__)
parser.add_argument("--seed", type=int, default=1)
parser.add_argument("--rounds", type=int, default=4, help=f"each has all {len(FAULTS)} kinds of fault")
parser.add_argument("--protocol", choices=["classic", "consumer"], default="classic")
arguments = parser.parse_args()

folder = Path(tempfile.mkdtemp(prefix="densewatch-chaos-"))
say = partial(print, flush=True)
say(f"Logs are in {folder}, and stay there if the run fails.")
say(run_chaos(folder, arguments.seed, list(FAULTS) * arguments.rounds, arguments.protocol, say))
shutil.rmtree(folder)
