"""Run the notebooks in a Jupyter kernel and store their output; with --quick, only check them."""

import os
import sys
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import nbclient
import nbformat

QUICK = "--quick" in sys.argv


def execute(path):
    notebook = nbformat.read(path, as_version=4)
    nbclient.NotebookClient(notebook, timeout=900, record_timing=False).execute()
    if not QUICK:
        nbformat.write(notebook, path)
    print(f"{path.name}: ran")


if __name__ == "__main__":
    os.environ["JAXCOP_PROGRESS"] = "0"  # or stored output would hold the lines of long calls
    if QUICK:
        os.environ["QUICK"] = "1"  # each notebook reads this, and shrinks its work
    chosen = [Path(name) for name in sys.argv[1:] if name != "--quick"]
    with ThreadPoolExecutor(2) as pool:
        list(pool.map(execute, chosen or sorted(Path(__file__).parent.glob("*.ipynb"))))
