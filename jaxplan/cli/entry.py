"""The program's entry point, which turns a failure into an exit status."""

import os
import sys

from jaxplan.errors import ComputationError, InputError
from jaxplan.runtime.machine import begin_command


def main() -> None:
    """Exit with 0 for success, 2 for bad input and 1 for a computation that failed."""
    from jaxplan.cli.commands import app
    from jaxplan.cli.terminal import fail

    for stream in (sys.stdout, sys.stderr):
        if hasattr(stream, "reconfigure"):  # A legacy console cannot show every region's name.
            stream.reconfigure(errors="backslashreplace")
    begin_command()
    try:
        app(prog_name="jaxplan")
    except InputError as error:
        fail(str(error), 2)
    except ComputationError as error:
        fail(str(error), 1)
    except MemoryError:
        fail("Out of memory. Use fewer regions, days, draws or workers.", 1)
    except BrokenPipeError:
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
