"""Puts the commands together, and turns faults into messages."""

from __future__ import annotations

import atexit
import errno
import gc
import inspect
import io
import os
import signal
import sys
import threading
import warnings
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager, suppress
from dataclasses import fields, is_dataclass
from importlib import import_module
from typing import Annotated, Any, NoReturn

import typer

from builder.errors import ModelError
from builder.files import guarding_inputs

# The commands by their module, in the order of the help. Each is a function there, such as `cross_check_command`.
_FAMILIES = {
    "running": ("run", "sweep"),
    "models": ("stochastic", "list", "check", "cross-check", "convert"),
    "edit": ("edit",),
    "diff": ("diff",),
    "trace": ("trace",),
    "pages": ("diagram", "explore", "publish", "report"),
    "analyses": ("equilibria", "thresholds", "phase-plane", "loops", "sensitivity", "calibrate", "optimize"),
    "policies": ("pareto", "compare", "discover"),
    "likelihood": ("log-likelihood",),
    "ecology": ("study", "cull", "isodar"),
}
COMMANDS = {name: module for module, names in _FAMILIES.items() for name in names}


def _show_version(wanted: bool) -> None:
    if wanted:
        from builder.xmile.write.settings import product_version

        print(f"sd-models {product_version()}")
        raise typer.Exit


def _root(
    version: Annotated[
        bool, typer.Option("--version", callback=_show_version, is_eager=True, help="Show the version.")
    ] = False,
) -> None:
    """Run, check and explain stock-and-flow models from Stella, XMILE and Vensim.

    \b
    Examples:
      sd-models run foxes.stmx --set omega=0.5 --plot foxes.png
      sd-models study lozano-2013 -o out
    """


def build_app(arguments: Sequence[str]) -> typer.Typer:
    """Only the module of the command that is asked for is imported."""
    app = typer.Typer(
        add_completion=False,
        no_args_is_help=True,
        pretty_exceptions_enable=False,
        rich_markup_mode=None,
        context_settings={"help_option_names": ["-h", "--help"]},
    )
    app.callback()(_root)
    for name in [arguments[0]] if arguments and arguments[0] in COMMANDS else COMMANDS:
        command = getattr(import_module(f"sd_models.cli.{COMMANDS[name]}"), f"{name.replace('-', '_')}_command")
        app.command(name, help=command.__doc__)(_with_groups_expanded(command))
    return app


def _with_groups_expanded(command: Callable[..., None]) -> Callable[..., None]:
    """Typer needs a parameter for each option, so one that is a dataclass of options gives way to its fields."""
    parameters: list[inspect.Parameter] = []
    groups: dict[str, Any] = {}
    for name, parameter in inspect.signature(command, eval_str=True).parameters.items():
        if is_dataclass(parameter.annotation):
            groups[name] = parameter.annotation
            parameters += inspect.signature(groups[name], eval_str=True).parameters.values()
        else:
            parameters.append(parameter)

    def expanded(**given: Any) -> None:
        for name, group in groups.items():
            given[name] = group(**{field.name: given.pop(field.name) for field in fields(group)})
        command(**given)

    keywords = [parameter.replace(kind=parameter.KEYWORD_ONLY) for parameter in parameters]
    expanded.__signature__ = inspect.Signature(keywords)  # type: ignore[attr-defined]
    return expanded


def _show_warning(message: Warning | str, *_: Any, **__: Any) -> None:
    print(f"warning: {message}", file=sys.stderr)


def main(arguments: Sequence[str] | None = None) -> None:
    """Always ends by raising SystemExit."""
    # Python would otherwise search all that was imported for cycles, as it exits.
    atexit.register(gc.freeze)
    arguments = sys.argv[1:] if arguments is None else [str(argument) for argument in arguments]
    for stream in (sys.stdout, sys.stderr):
        if isinstance(stream, io.TextIOWrapper):
            stream.reconfigure(encoding="utf-8", errors="replace")
    with warnings.catch_warnings(), guarding_inputs(), _ending_cleanly():
        warnings.showwarning = _show_warning
        try:
            try:
                build_app(arguments)(arguments, prog_name="sd-models")
            finally:
                # A full disk shows only when the last of the output is written.
                sys.stdout.flush()
        except ModelError as error:
            _fail(error)
        except MemoryError:
            _fail("out of memory; ask for fewer variables, times or scenarios")
        except OSError as error:
            # What is left in the buffer would otherwise fail again, with a traceback, as Python exits.
            with suppress(OSError):
                os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
            if _is_closed_pipe(error):
                # The reader, such as `head`, has all that it wants.
                raise SystemExit(0) from None
            _fail(f"{error.filename or 'cannot write the output'}: {error.strerror or error}")


def _is_closed_pipe(error: OSError) -> bool:
    """Windows reports a write to a closed pipe as an invalid argument."""
    is_windows_form = sys.platform == "win32" and error.errno == errno.EINVAL and error.filename is None
    return isinstance(error, BrokenPipeError) or is_windows_form


def _fail(cause: object, status: int = 1) -> NoReturn:
    print(f"error: {cause}", file=sys.stderr)
    raise SystemExit(status) from None


@contextmanager
def _ending_cleanly() -> Iterator[None]:
    """By default SIGTERM and SIGHUP end Python on the spot. As exceptions, they let scratch files be removed."""

    def end(number: int, frame: object) -> None:
        _fail(f"stopped by {signal.Signals(number).name}", 128 + number)

    numbers = [getattr(signal, name) for name in ("SIGTERM", "SIGHUP") if hasattr(signal, name)]
    # Only the main thread may handle signals, and one that is ignored, as under nohup, must stay so.
    can_handle = threading.current_thread() is threading.main_thread()
    handled = [number for number in numbers if can_handle and signal.getsignal(number) is signal.SIG_DFL]
    for number in handled:
        signal.signal(number, end)
    try:
        yield
    finally:
        for number in handled:
            signal.signal(number, signal.SIG_DFL)
