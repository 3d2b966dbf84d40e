"""Fifty kills of a center, with cut uploads and failing writes, must leave the points of a clean run."""

import tempfile
from pathlib import Path

from support.crashes import run_with_kills

if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as folder:
        run_with_kills(Path(folder), kills=50, minutes=200)
    print("200 minutes through 50 kills: the points are those of a clean run")
