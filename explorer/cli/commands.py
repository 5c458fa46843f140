"""The command line. Each command imports what it needs, so that `--help` is quick."""

import os
import sys
import warnings
from collections.abc import Iterator
from contextlib import contextmanager, redirect_stdout
from dataclasses import replace
from pathlib import Path
from typing import Annotated

import typer

from explorer.cli.terminal import command_line, notice, use_utf8_if_redirected
from explorer.errors import ExplorerError, RunError
from explorer.version import __version__

FAILED, WRONG_INPUT, INTERRUPTED = 1, 2, 130

app = typer.Typer(
    add_completion=False,
    no_args_is_help=True,
    pretty_exceptions_enable=False,
    rich_markup_mode=None,
)

StudyName = Annotated[
    str, typer.Argument(metavar="STUDY", help="A study file, or the name of a shipped study.")
]
Debug = Annotated[bool, typer.Option("--debug", help="Show the traceback of an error.")]
# Options that may also stand in front of the command's name.
_global_options = {"debug": False}


def _version(wanted: bool) -> None:
    if wanted:
        print(f"explorer {__version__}")
        raise typer.Exit


@app.callback()
def explorer(
    debug: Debug = False,
    version: Annotated[
        bool, typer.Option("--version", callback=_version, is_eager=True, help="Show the version.")
    ] = False,
) -> None:
    """Parametric optimization and design-space exploration.

    Exit status: 0 done, 1 no feasible design or the run failed, 2 wrong input.
    """
    _global_options["debug"] = debug


@app.command()
def run(
    study: StudyName,
    out: Annotated[
        Path | None, typer.Option(metavar="DIR", help="Where results go. [default: results/NAME]")
    ] = None,
    workers: Annotated[
        int | None, typer.Option(metavar="N", help="Local processes. [default: as many as pay]")
    ] = None,
    scheduler: Annotated[
        str | None, typer.Option(metavar="ADDRESS", help="A dask scheduler that you trust.")
    ] = None,
    seed: Annotated[int, typer.Option(metavar="S", help="The same seed repeats a run.")] = 0,
    settings: Annotated[
        list[str] | None,
        typer.Option("--set", metavar="NAME=VALUE", help="Fix an input; may be repeated."),
    ] = None,
    budget: Annotated[
        int | None,
        typer.Option(metavar="N", help="The most evaluations of each analysis and case."),
    ] = None,
    timeout: Annotated[
        float | None, typer.Option(metavar="SECONDS", help="The limit for one call of the model.")
    ] = None,
    only: Annotated[
        str | None,
        typer.Option(
            metavar="LIST", help="Any of optimize,sensitivity,reliability. [default: all]"
        ),
    ] = None,
    fresh: Annotated[bool, typer.Option("--fresh", help="Use no stored run.")] = False,
    verbose: Annotated[bool, typer.Option("--verbose", help="Print all the tables.")] = False,
    debug: Debug = False,
) -> None:
    """Optimize, find sensitivities and reliability, and write a report."""
    with _errors_as_messages(debug, interrupted="interrupted; the same command resumes the run"):
        from explorer.cli import study_files

        here = Path.cwd()  # the study file or its model may leave it
        source = study_files.load(study)
        source = replace(source, study=study_files.with_settings(source.study, settings or ()))
        # The report is handed on, so it names no folder of this machine.
        words = ["explorer", "run", Path(study).name, "--seed", str(seed)]
        words += [word for setting in settings or () for word in ("--set", setting)]
        words += [] if budget is None else ["--budget", str(budget)]
        words += [] if timeout is None else ["--timeout", f"{timeout:g}"]
        words += [] if only is None else ["--only", only]
        from explorer.cli.run import Flags
        from explorer.cli.run import run as run_study

        flags = Flags(seed, workers, scheduler, timeout, budget, only, fresh, verbose)
        folder = here / (out or Path("results", source.name))
        feasible = run_study(source, folder, flags, command_line(words))
    if not feasible:
        _exit_with("no feasible design was found", FAILED)


@app.command()
def evaluate(
    study: StudyName,
    table: Annotated[Path, typer.Argument(metavar="TABLE", help="Designs, as CSV or xlsx.")],
    out: Annotated[
        Path | None,
        typer.Option(metavar="FILE", help="A .csv, .xlsx or .nc file. [default: CSV on stdout]"),
    ] = None,
    sheet: Annotated[
        str | None, typer.Option(metavar="NAME", help="The sheet of the workbook to read.")
    ] = None,
    debug: Debug = False,
) -> None:
    """Check a spreadsheet of designs against a study's constraints."""
    with _errors_as_messages(debug):
        from explorer.cli import study_files
        from explorer.reports import summary
        from explorer.result import check_suffix
        from explorer.spreadsheets.sources import NamedSheet
        from explorer.spreadsheets.write import write_csv

        table = table.absolute()  # the study file or its model may change folder
        if out is not None:
            check_suffix(out := out.absolute())
            if out.exists() and table.exists() and out.samefile(table):
                raise ExplorerError(f"--out would overwrite the table {table}; name another file")
        designs = table if sheet is None else NamedSheet(table, sheet)
        with redirect_stdout(sys.stderr):  # what the model prints is no part of the table
            result = study_files.load(study).study.evaluate(designs)
        if out is None:
            write_csv(sys.stdout, result.to_dataframe())
            sys.stdout.flush()
        else:
            result.save(out)
        remarks = [*summary.caveats(result), *summary.findings(result)[:1], *summary.notes(result)]
        text = "\n".join(map(summary.render, [*remarks, *summary.failures(result)]))
        print(summary.printable(text), file=sys.stderr)


@app.command()
def show(
    file: Annotated[Path, typer.Argument(metavar="FILE", help="A result, store or checkpoint.")],
    runs: Annotated[
        Path | None,
        typer.Option(metavar="FILE", help="Write every run of the model to a .csv or .xlsx file."),
    ] = None,
    debug: Debug = False,
) -> None:
    """Print a saved result, or write its runs as a table."""
    with _errors_as_messages(debug):
        from explorer.result import load
        from explorer.spreadsheets.write import write_table

        if runs is not None and runs.suffix.lower() not in (".csv", ".xlsx"):
            raise ExplorerError(f"--runs {runs.name}: the name must end in .csv or .xlsx")
        result = load(_inside_results_folder(file))
        if runs is None:
            print(result)
            return
        if not len(table := result.runs):
            raise ExplorerError(f"{file} holds no table of runs")
        write_table(runs, table)
        print(f"Wrote {len(table):,} run{'' if len(table) == 1 else 's'} to {runs}")


def _inside_results_folder(path: Path) -> Path:
    """In a folder of `explorer run`, its stored runs, or else its main result."""
    if not (path / "report.html").is_file() and not (path / "checkpoint").is_dir():
        return path
    names = ("checkpoint", "optimum.nc", "sensitivity.nc", "reliability.nc")
    return next((path / name for name in names if (path / name).exists()), path)


@app.command("list")
def list_shipped(debug: Debug = False) -> None:
    """List the models and studies that ship with explorer."""
    with _errors_as_messages(debug):
        from explorer.cli.shipped import listing

        print(listing())


@app.command()
def describe(
    model: Annotated[str, typer.Argument(metavar="MODEL", help="A built-in model, or a study.")],
    debug: Debug = False,
) -> None:
    """Show a model's inputs and outputs."""
    with _errors_as_messages(debug):
        from explorer.cli.shipped import description

        print(description(model))


@app.command()
def new(
    file: Annotated[Path, typer.Argument(metavar="FILE", help="The study file to write.")],
    original: Annotated[
        str | None, typer.Option("--from", metavar="STUDY", help="Copy this study.")
    ] = None,
    debug: Debug = False,
) -> None:
    """Write a study file to start from."""
    with _errors_as_messages(debug):
        from explorer.cli.shipped import new_study

        new_study(file, original)
        print(f"Wrote {file}. Edit it, then: {command_line(['explorer', 'run', str(file)])}")


@contextmanager
def _errors_as_messages(debug: bool, interrupted: str = "interrupted") -> Iterator[None]:
    """Turn an error into one message and an exit status."""
    if debug or _global_options["debug"]:
        try:
            yield
        except ExplorerError as error:
            sys.excepthook(type(error), error, error.__traceback__)
            raise typer.Exit(FAILED if isinstance(error, RunError) else WRONG_INPUT) from None
        return
    try:
        with warnings.catch_warnings():
            warnings.showwarning = lambda message, *_, **__: notice(message)
            yield
    except KeyboardInterrupt:
        _exit_with(interrupted, INTERRUPTED)
    except BrokenPipeError:  # a reader such as `head` has seen enough
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
        raise typer.Exit(FAILED) from None
    except ExplorerError as error:
        _exit_with(f"error: {error}", FAILED if isinstance(error, RunError) else WRONG_INPUT)
    except OSError as error:
        _exit_with(f"error: {error}", FAILED)
    except Exception as error:
        _exit_with(f"unexpected {type(error).__name__}: {error} (--debug shows where)", FAILED)


def _exit_with(message: str, status: int) -> None:
    print(message, file=sys.stderr)
    raise typer.Exit(status)


def main() -> None:
    use_utf8_if_redirected()
    app(prog_name="explorer")
