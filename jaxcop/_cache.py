"""Keeping compiled code between processes."""

import os
import sys
import tempfile
import warnings
from pathlib import Path

import jax
from jax.experimental.compilation_cache import compilation_cache

from ._results.options import caution
from ._runtime import traces


def _default_folder() -> Path:
    named = os.environ.get("XDG_CACHE_HOME") or os.environ.get("LOCALAPPDATA")
    usual = "Library/Caches" if sys.platform == "darwin" else ".cache"
    return (Path(named) if named else Path.home() / usual) / "jaxcop"


def enable_cache(path: str | os.PathLike[str] | None = None) -> Path | None:
    """Keep compiled code on disk, so that later scripts and notebooks start sooner.

    This turns on JAX's persistent cache, for all that the process compiles from now on, and
    keeps jaxcop's own traces too. A folder that is read-only or damaged costs time, and changes
    no answer. It holds code that will be run, so use no folder that others can write to.

    Args:
        path: The folder. By default it is the one that JAX has been given, or else `jaxcop`
            in the user's cache folder.

    Returns:
        The folder, or None if it could not be made.

    Examples:
        >>> folder = jc.enable_cache()
        >>> folder.is_dir()
        True
    """
    given = path or jax.config.jax_compilation_cache_dir  # type: ignore[attr-defined]
    try:
        folder = Path(given).expanduser().absolute() if given else _default_folder()
        folder.mkdir(mode=0o700, parents=True, exist_ok=True)
    except (OSError, RuntimeError) as error:
        caution(f"Compiled code will not be kept: {error}. Give enable_cache another path.")
        return None
    try:
        tempfile.TemporaryFile(dir=folder).close()
    except OSError:
        caution(f"{folder} is read-only, so newly compiled code will not be kept.")
    # JAX compiles anew when an entry is damaged or cannot be written, and would warn each time.
    warnings.filterwarnings("ignore", "Error (reading|writing) persistent compilation cache")
    compilation_cache.reset_cache()  # JAX decides on its cache at the first compilation
    jax.config.update("jax_compilation_cache_dir", str(folder))
    jax.config.update("jax_enable_compilation_cache", True)
    jax.config.update("jax_raise_persistent_cache_errors", False)
    jax.config.update("jax_persistent_cache_min_compile_time_secs", 0)
    traces.folder = folder / "traces"
    return folder
