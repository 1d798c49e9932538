"""Thin commands over the library. Each imports what it needs when it runs, so `--help` is quick."""

from jaxplan.cli.entry import main as main
