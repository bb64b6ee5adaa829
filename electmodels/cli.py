"""The ``electmodels`` command. Its parser imports no JAX, so help and usage errors are instant."""

import argparse
import os
import re
import sys
from collections.abc import Sequence
from typing import Any, NoReturn

from electmodels._errors import ElectmodelsError
from electmodels._version import __version__
from electmodels.models import RUNNABLE

__all__ = ["main"]

_BAD_INPUT, _INTERRUPTED = 2, 130
_READING: dict[str, dict[str, Any]] = {
    "encoding": {"metavar": "NAME", "help": "the text encoding, such as cp1250"},
    "delimiter": {"metavar": "CHARACTER", "help": "the character between cells, or 'tab'"},
    "decimal": {"metavar": "MARK", "help": "the decimal mark: . or ,"},
    "thousands": {"metavar": "MARK", "help": "the thousands separator: . or ,"},
    "header": {"metavar": "LINE", "type": int, "help": "the line with the column names, from 1"},
    "sheet": {"metavar": "NAME", "help": "a workbook's sheet, or an R file's data frame"},
    "member": {"metavar": "NAME", "help": "the file within a zip archive"},
    "text": {"metavar": "COL", "action": "append", "help": "a column to keep exactly as written"},
    "missing": {"metavar": "CODE", "action": "append", "help": "a cell that means no value"},
    "zero": {"metavar": "CODE", "action": "append", "help": "a cell that means 0"},
}


def main(arguments: Sequence[str] | None = None) -> int:
    """Run the command. The status is 0, 1 if some job failed, or 2 for bad input."""
    options = vars(_parser().parse_args(arguments))
    name = options.pop("command")
    if name == "fraud":
        given = {option: options.pop(option) for option in _READING}
        options["reading"] = {option: value for option, value in given.items() if value is not None}
    _configure(quiet=options.pop("no_progress"))
    try:
        from electmodels.batch._commands import COMMANDS

        return COMMANDS[name](**options)
    except (ElectmodelsError, OSError) as error:
        message = " ".join(str(error).split())
        if name == "fraud":
            message = re.sub(rf"\b({'|'.join(_READING)})=", r"--\1=", message)
            message = re.sub(r"(--\w+)=(?=[.,]?(?: |$))", r"\1", message)
        print(f"electmodels: error: {message}", file=sys.stderr)
        return _BAD_INPUT
    except KeyboardInterrupt:
        hint = " The same command resumes it." if name == "run" else ""
        print(f"electmodels: interrupted.{hint}", file=sys.stderr)
        return _INTERRUPTED


class _Parser(argparse.ArgumentParser):
    def error(self, message: str) -> NoReturn:
        self.exit(_BAD_INPUT, f"electmodels: error: {message}. See {self.prog} --help.\n")


def _parser() -> argparse.ArgumentParser:
    parser = _Parser(prog="electmodels", description="Election statistics.", allow_abbrev=False)
    parser.add_argument("--version", action="version", version=f"electmodels {__version__}")
    commands = parser.add_subparsers(dest="command", required=True, metavar="COMMAND")

    def command(name: str, purpose: str) -> argparse.ArgumentParser:
        added = commands.add_parser(name, help=purpose, description=purpose, allow_abbrev=False)
        added.add_argument(
            "--device", choices=["cpu", "gpu"], help="default: a GPU if there is one"
        )
        added.add_argument("--no-progress", action="store_true", help="show no progress bars")
        return added

    demo = command("demo", "Fit every model to simulated data, and compare with the truth.")
    demo.add_argument("--model", dest="models", action="append", choices=RUNNABLE, help="only this")
    demo.add_argument(
        "--out", metavar="DIR", default="electmodels-demo", help="default: %(default)s"
    )

    fraud = command("fraud", "Judge whether polling-station counts look like a clean election's.")
    fraud.add_argument("file", metavar="FILE", help="a table with one row per polling station")
    several: dict[str, Any] = {"metavar": "COL", "nargs": "+", "action": "extend"}
    fraud.add_argument("--eligible", metavar="COL", required=True, help="registered voters")
    fraud.add_argument("--valid", metavar="COL", required=True, help="valid votes")
    fraud.add_argument(
        "--leader",
        **several,
        required=True,
        help="the leader's votes; of several, the largest leads",
    )
    fraud.add_argument("--out", metavar="DIR", help="write the report, tables and plots here")
    fraud.add_argument("--geojson", metavar="FILE", help="the areas' shapes, for the report's map")
    fraud.add_argument("--risk", metavar="FORMULA", help="what may go with the pattern")
    more = fraud.add_argument_group("columns that are otherwise recognised, where that is plain")
    more.add_argument("--parties", **several, help="the votes of all parties, or of the larger")
    more.add_argument("--areas", **several, help="nested areas, coarse to fine")
    more.add_argument("--ballots", metavar="COL", help="ballots issued or cast")
    more.add_argument("--coordinates", metavar=("LAT", "LON"), nargs=2, help="in degrees")
    plain = fraud.add_argument_group("for the plain mixture, which is no part of the verdict")
    plain.add_argument("--by", **several, help="fit each group of rows, such as a district, apart")
    plain.add_argument("--baseline", choices=["robust", "normal"], help="default: robust")
    plain.add_argument(
        "--covariates", metavar="FORMULA", help="what shifts honest turnout and share"
    )
    reading = fraud.add_argument_group("for a file that is ambiguous")
    for option, settings in _READING.items():
        reading.add_argument(f"--{option}", **settings)

    run = command("run", "Run the jobs of a TOML recipe, or resume them.")
    run.add_argument("recipe", metavar="RECIPE")
    run.add_argument("--out", metavar="DIR", required=True, help="the folder for all output")
    where = run.add_mutually_exclusive_group()
    where.add_argument("--workers", metavar="N", type=int, help="start N local processes")
    where.add_argument("--scheduler", metavar="ADDRESS", help="use this Dask cluster")
    return parser


def _configure(*, quiet: bool) -> None:
    """Through the environment, so that it reaches any worker process too."""
    os.environ["MPLBACKEND"] = "Agg"
    if quiet:
        os.environ["ELECTMODELS_PROGRESS"] = "0"
    for stream in (sys.stdout, sys.stderr):
        if hasattr(stream, "reconfigure"):
            stream.reconfigure(errors="backslashreplace")  # any label, on any terminal
