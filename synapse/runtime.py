"""How long work runs: compiled code with a cache on disk, and progress bars."""

import os
import sys
import zlib
from collections.abc import Callable
from pathlib import Path
from typing import Any

import numba
from tqdm import tqdm

_SOURCES = zlib.crc32(b"".join(map(Path.read_bytes, sorted(Path(__file__).parent.rglob("*.py")))))


def compiled(**options: Any) -> Callable[[Callable[..., Any]], Any]:
    """Compile with numba, free of the GIL, and cache the machine code.

    numba caches beside the source, or in the user's cache folder if that is read-only.
    Where it can write to neither, each process compiles for itself.
    """
    options = {"nogil": True, "error_model": "numpy"} | options

    def decorate(function: Callable[..., Any]) -> Any:
        # numba watches only a kernel's own file, and would miss a change to what it calls.
        function.__qualname__ += f"_{_SOURCES:08x}"
        try:
            return numba.njit(cache=True, **options)(function)
        except RuntimeError:
            return numba.njit(**options)(function)

    return decorate


def _watched() -> bool:
    """Whether a person is waiting, at a terminal or in a live notebook."""
    if setting := os.environ.get("SYNAPSE_PROGRESS"):
        return setting != "0"
    shell = sys.modules["IPython"].get_ipython() if "IPython" in sys.modules else None
    if kernel := getattr(shell, "kernel", None):
        # JupyterLab lets a cell ask for input; a book build and nbval do not.
        return bool(kernel.get_parent().get("content", {}).get("allow_stdin"))
    return sys.stderr is not None and sys.stderr.isatty()


def progress(description: str, total: float, *, shown: bool = True) -> tqdm:
    """A bar that appears after a second of work, and only where somebody can see it."""
    return tqdm(
        desc=description,
        total=total,
        delay=1.0,
        leave=False,
        miniters=0,
        disable=not (shown and _watched()),
        bar_format="{l_bar}{bar}| {elapsed}<{remaining}",
    )
