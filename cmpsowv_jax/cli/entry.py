"""Run a subcommand, and turn what goes wrong into one line and an exit code."""

import functools
import os
import sys
import traceback
import warnings
from collections.abc import Sequence
from typing import Any

from . import interrupts, runtime
from .arguments import parser
from .cache import mend_cache
from .targets import USER_MODULE
from .text import Exit, one_line


def main(argv: Sequence[str] | None = None) -> int:
    """Run the `cmpsowv` command. What goes wrong is printed, and not raised.

    `solve` and `study` set JAX up for the whole process: its precision, CPU devices and cache.

    Args:
        argv: the arguments after `cmpsowv`; by default the process's own.

    Returns:
        The exit code: 0 done, 1 a fault in cmpsowv, 2 bad input, 3 no feasible point found.

    >>> code = main(["list", "engineering"])  # doctest: +ELLIPSIS
    engineering
    ...
    >>> code == 0
    True
    """
    options, float32 = None, False
    try:
        options = parser().parse_args(argv)
        float32 = getattr(options, "float32", False)
        with interrupts.fatal(), warnings.catch_warnings():
            warnings.showwarning = functools.partial(_show_warning, float32)
            code = options.run(options)
        sys.stdout.flush()
        return code
    except BrokenPipeError:
        # As after `| head`. Python would flush again at exit, and complain.
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
        return Exit.BROKEN_PIPE
    except Exception as error:
        explanation = _explain(error)
        if explanation is None or getattr(options, "traceback", False):
            traceback.print_exc()
        if explanation is None:
            return Exit.FAULT
        _tell("error", explanation, float32)
        return Exit.BAD_INPUT


def _show_warning(float32: bool, message: Warning | str, *_: Any, **__: Any) -> None:
    if not mend_cache(str(message)):
        _tell("warning", str(message), float32)


def _tell(kind: str, message: str, float32: bool) -> None:
    line = one_line(runtime.for_the_command(message, float32))
    print(f"cmpsowv: {kind}: {line}", file=sys.stderr)


def _explain(error: Exception) -> str | None:
    """The message for an error that the user can fix, or None for a bug in the library."""
    text = str(error).strip().split("\n\n")[0]
    text += "".join(f" ({n})" for n in getattr(error, "__notes__", ()) if n.startswith("in the "))
    if isinstance(error, SyntaxError):
        return f"{error.filename}:{error.lineno}: {type(error).__name__}: {error.msg}"
    if place := _place_in_users_file(error):
        return f"{place}: {type(error).__name__}: {text}"
    if isinstance(error, OSError) and error.filename and error.strerror:
        return f"{error.filename}: {error.strerror}"
    if isinstance(error, MemoryError) or "RESOURCE_EXHAUSTED" in text:
        return "out of memory; lower --runs-per-device, or --set batch_size=N"
    return text if isinstance(error, ValueError | TypeError | OSError) else None


def _place_in_users_file(error: BaseException | None) -> str | None:
    while error is not None:
        for frame, line in reversed(list(traceback.walk_tb(error.__traceback__))):
            if frame.f_globals.get("__name__") == USER_MODULE:
                return f"{frame.f_code.co_filename}:{line}"
        error = error.__cause__
    return None
