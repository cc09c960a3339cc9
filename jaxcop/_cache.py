"""Keeping compiled code between processes."""

import contextlib
import importlib.util
import os
import stat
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


def _open_to_others(folder: Path) -> bool:
    """Whether a user other than this one and root can write to a folder. Windows does not say."""
    if sys.platform == "win32" or not folder.exists():
        return False
    status = folder.stat()
    if status.st_uid not in (0, os.geteuid()) or status.st_mode & stat.S_IWOTH:
        return True
    with contextlib.suppress(KeyError):  # many systems give each user a group of their own
        if folder.group() == folder.owner():
            return False
    return bool(status.st_mode & stat.S_IWGRP)


def _local_folder(given: str | os.PathLike[str] | None) -> Path | None:
    """The folder, made if need be; or None, with a warning that says why it cannot serve."""
    try:
        folder = Path(given).expanduser().absolute() if given else _default_folder()
        folder.mkdir(mode=0o700, parents=True, exist_ok=True)
        unsafe = [path for path in (folder, folder / "traces") if _open_to_others(path)]
    except (OSError, RuntimeError) as error:
        caution(f"Compiled code will not be kept: {error}. Give enable_cache another path.")
        return None
    if unsafe:
        caution(
            f"Other users can write to {unsafe[0]}, and a cache holds code that will be run, so "
            "jaxcop will not use it. Give enable_cache a folder of your own, of mode 700."
        )
        return None
    try:
        tempfile.TemporaryFile(dir=folder).close()
    except OSError:
        caution(f"{folder} is read-only, so newly compiled code will not be kept.")
    return folder


def enable_cache(path: str | os.PathLike[str] | None = None) -> Path | str | None:
    """Keep compiled code on disk, so that later scripts and notebooks start sooner.

    This turns on JAX's persistent cache, for all that the process compiles from now on, and
    keeps jaxcop's own traces too. A folder that is read-only or damaged costs time, and changes
    no answer. One that other users can write to is refused, since it holds code that will be run.

    Args:
        path: The folder. By default it is the one that JAX has been given, or else `jaxcop`
            in the user's cache folder. A URL, such as `gs://bucket/cache`, goes to JAX as it is,
            and holds no traces.

    Returns:
        The folder or the URL; or None, with a warning, if it cannot be used.

    Examples:
        >>> folder = jc.enable_cache()
        >>> folder.is_dir()
        True
    """
    given = path or jax.config.jax_compilation_cache_dir  # type: ignore[attr-defined]
    place = given if isinstance(given, str) and "://" in given else _local_folder(given)
    if place is None:
        return None
    if isinstance(place, str) and importlib.util.find_spec("etils") is None:
        caution(f"JAX needs etils to keep compiled code at {place}. Run pip install etils[epath].")
    # JAX compiles anew when an entry is damaged or cannot be written, and would warn each time.
    warnings.filterwarnings("ignore", "Error (reading|writing) persistent compilation cache")
    compilation_cache.reset_cache()  # JAX decides on its cache at the first compilation
    jax.config.update("jax_compilation_cache_dir", str(place))
    jax.config.update("jax_enable_compilation_cache", True)
    jax.config.update("jax_raise_persistent_cache_errors", False)
    jax.config.update("jax_persistent_cache_min_compile_time_secs", 0)
    traces.folder = place / "traces" if isinstance(place, Path) else None
    return place
