"""The commands: each loads a study, calls one verb, saves the result and shows it."""

import sys
from pathlib import Path
from typing import Annotated, Any

import typer
from typer import Argument, Option

import jaxplan
from jaxplan.cli import show, terminal
from jaxplan.cli.options import RESULTS, Out, Settings, StudyFile, overrides, start
from jaxplan.errors import InputError

app = typer.Typer(
    help="Plan an epidemic stockpile: how much to buy, when to release it and where to send it.",
    no_args_is_help=True,
    add_completion=False,
    pretty_exceptions_enable=False,
    rich_markup_mode=None,
)


def _finish(result: Any, out: Path) -> None:
    paths = jaxplan.save(result, out)
    terminal.notices(result.notices)
    terminal.wrote(paths)


@app.command()
def demo(settings: Settings = None, out: Out = RESULTS) -> None:
    """Plan the built-in study of New York, Florida and California."""
    result = jaxplan.plan(start(None, settings, out))
    show.plan(result)
    _finish(result, out)


@app.command()
def init(folder: Annotated[Path, Argument(metavar="DIR", help="Where to put it.")]) -> None:
    """Write a study to edit, with simulated reports."""
    from jaxplan.analysis.storage import write_files
    from jaxplan.example.starter import starter_files

    files = starter_files()
    if taken := [folder / name for name in files if (folder / name).exists()]:
        raise InputError(str(taken[0]), "this file exists already", "Choose another folder.")
    terminal.wrote(write_files(folder, files))
    terminal.say(f"The reports are simulated. Next: jaxplan plan {folder / 'study.toml'}")


@app.command()
def check(
    file: StudyFile,
    settings: Settings = None,
    csv: Annotated[bool, Option("--csv", help="Print the counts as they were read.")] = False,
) -> None:
    """Show how a study and its data are understood."""
    study = jaxplan.load_study(file, overrides(settings))
    terminal.notices(study.notices)
    if not csv:
        show.check(jaxplan.check(study))
    elif study.counts is None:
        terminal.say("date,region,signal,value")
    else:
        from jaxplan.analysis.storage import write_csv

        write_csv(study.counts.table(), sys.stdout.buffer)


@app.command()
def calibrate(file: StudyFile, settings: Settings = None, out: Out = RESULTS) -> None:
    """Fit the epidemic to the reported counts."""
    result = jaxplan.calibrate(start(file, settings, out))
    show.calibration(result)
    _finish(result, out)


@app.command()
def plan(file: StudyFile, settings: Settings = None, out: Out = RESULTS) -> None:
    """Forecast demand, size the stockpile and allocate it."""
    result = jaxplan.plan(start(file, settings, out))
    show.plan(result)
    _finish(result, out)
