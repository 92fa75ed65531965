"""The command line. Commands import the numerical code only when they run."""

import gc
import signal
import sys
import threading
from collections.abc import Callable, Sequence

from cyclopts import App, CycloptsError, Parameter

import recon
from recon.cli.brief import BRIEFS
from recon.cli.center import center
from recon.cli.compare import compare
from recon.cli.convert import convert
from recon.cli.demo import demo
from recon.cli.info import info
from recon.cli.methods import methods
from recon.cli.options import abridged
from recon.cli.run import run
from recon.cli.simulate import simulate
from recon.cli.study import study
from recon.cli.tryout import tryout
from recon.errors import ClusterError, InputError

_COMMANDS: dict[str, Callable[..., None]] = {
    "run": run,
    "try": tryout,
    "info": info,
    "methods": methods,
    "center": center,
    "convert": convert,
    "simulate": simulate,
    "compare": compare,
    "study": study,
    "demo": demo,
}


def _app(commands: dict[str, Callable[..., None]], epilogue: str | None = None) -> App:
    made = App(
        name="recon",
        help="Tomographic reconstruction on the CPU. Start with: recon run SCAN -o VOLUME.h5",
        help_format="plaintext",
        help_epilogue=epilogue,
        version=lambda: recon.__version__,
        default_parameter=Parameter(negative=(), show_default=False),
        result_action="return_value",
        suppress_keyboard_interrupt=False,
    )
    for order, (name, command) in enumerate(commands.items()):
        made.command(command, name=name, sort_key=order)
    return made


app = _app(_COMMANDS)


def _dispatch(words: list[str]) -> None:
    chosen = app
    if "--help-all" in words:
        words = [*words[: words.index("--help-all")], "--help"]
    elif words and (brief := BRIEFS.get(name := words[0])) and {"--help", "-h"} & set(words):
        command = abridged(_COMMANDS[name], brief.options)
        chosen, words = _app({name: command}, brief.epilogue(name)), [name, "--help"]
    chosen(words, exit_on_error=False, print_error=False)


def main(arguments: Sequence[str] | None = None) -> int:
    """Exit status 0 when done, 2 when the input or options are at fault, and 1 otherwise."""
    if threading.current_thread() is threading.main_thread():
        signal.signal(signal.SIGTERM, signal.default_int_handler)  # So that a kill cleans up too.
    if hasattr(sys.stdout, "reconfigure"):
        sys.stdout.reconfigure(errors="backslashreplace")
    try:
        _dispatch(list(sys.argv[1:] if arguments is None else arguments))
    except CycloptsError as error:
        return _fail(error, f"{str(error).strip()} See --help.", 2)
    except InputError as error:
        return _fail(error, error.message, 2)
    except ClusterError as error:
        return _fail(error, str(error), 1)
    except KeyboardInterrupt as error:
        return _fail(error, "Interrupted.", 1)
    except MemoryError as error:
        return _fail(error, "Out of memory. Use a lower --memory, --bin 2 or fewer --rows.", 1)
    except (OverflowError, FloatingPointError) as error:
        return _fail(error, "A value overflowed. Check the options' units and exponents.", 2)
    except BrokenPipeError:
        return 1
    except OSError as error:
        return _fail(error, f"{' '.join(str(error).split())}. Check the disk's free space.", 1)
    return 0


def console() -> int:
    """`main` in a process of its own, where the collector would keep searching the libraries."""
    gc.set_threshold(100_000)
    status = main()
    gc.freeze()
    return status


def _fail(error: BaseException, message: str, status: int) -> int:
    print("recon:", message, *getattr(error, "__notes__", ()), file=sys.stderr)
    return status
