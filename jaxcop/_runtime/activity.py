"""A line that says what a long call is doing, in a terminal or a notebook and nowhere else."""

import contextlib
import contextvars
import os
import shutil
import sys
import threading
import time
from collections.abc import Callable, Iterator
from typing import TextIO

from . import traces
from .trees import tracing

_PATIENCE = 3.0  # seconds before anything is shown
_REFRESH = 0.5
_ADVICE = "jaxcop compiles on first use. jaxcop.enable_cache() keeps the code for later sessions."
_advised = threading.Event()


class _Line:
    def __init__(self, name: str, stream: TextIO) -> None:
        self.name, self.stream, self.began = name, stream, time.monotonic()
        self.tasks: dict[object, str] = {}
        self.compiled, self.width, self.over = False, 0, threading.Event()

    def write(self, text: str) -> None:
        """The cursor returns to the start, so that a warning takes the line's place."""
        text = text[: shutil.get_terminal_size().columns - 1]
        self.stream.write(f"\r{text:<{self.width}}\r")
        self.stream.flush()
        self.width = len(text)

    def show(self) -> None:
        if self.over.wait(_PATIENCE):
            return
        with contextlib.suppress(OSError, ValueError):  # the terminal has gone
            while not self.over.is_set():
                if self.compiled and not traces.folder and not _advised.is_set():
                    _advised.set()
                    self.stream.write(f"\r{_ADVICE:<{self.width}}\n")
                tasks = ", ".join(dict.fromkeys(self.tasks.copy().values())) or "running"
                self.write(f"{self.name}, {time.monotonic() - self.began:.0f} s: {tasks}")
                self.over.wait(_REFRESH)
            self.write("")


# The line of the outermost call; False if that call is to be silent.
_line: contextvars.ContextVar[_Line | bool | None] = contextvars.ContextVar("line", default=None)


def _is_read(stream: TextIO | None) -> bool:
    """Whether a person sees this stream as it is written."""
    if os.environ.get("JAXCOP_PROGRESS") == "0":
        return False
    with contextlib.suppress(AttributeError, ValueError):  # there is none, or it is closed
        return type(stream).__module__.startswith("ipykernel") or stream.isatty()  # type: ignore[union-attr]
    return False


@contextlib.contextmanager
def watched(name: str, shown: bool = True) -> Iterator[None]:
    """Around a public call, or as its decorator: report on it if it turns out to be long."""
    if _line.get() is not None:
        yield
        return
    with contextlib.ExitStack() as stack:
        line = shown and _is_read(sys.stderr) and not tracing() and _Line(name, sys.stderr)
        stack.callback(_line.reset, _line.set(line))
        if line:  # a thread for each call, since a notebook ties a thread to the cell that made it
            (thread := threading.Thread(target=line.show, daemon=True)).start()
            stack.callback(thread.join)
            stack.callback(line.over.set)
        yield


@contextlib.contextmanager
def doing(task: str) -> Iterator[Callable[[str], None]]:
    """Name a task on the line. The function that this yields renames it."""
    line, entry = _line.get(), object()
    tasks = line.tasks if isinstance(line, _Line) else {}
    tasks[entry] = task
    try:
        yield lambda task: tasks.update({entry: task})
    finally:
        del tasks[entry]


@contextlib.contextmanager
def compiling(what: str) -> Iterator[None]:
    with watched("jaxcop"), doing(f"compiling {what}"):
        if isinstance(line := _line.get(), _Line):
            line.compiled = True
        yield
