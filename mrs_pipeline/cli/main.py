"""The commands and their arguments. Nothing heavy is imported until one runs."""

import gc
import sys
import warnings
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any, TypeVar

import click

from mrs_pipeline.core.companions import COMPANIONS, TISSUE_NAMES
from mrs_pipeline.core.errors import InputError, MRSWarning, require
from mrs_pipeline.core.version import VERSION

F = TypeVar("F", bound=Callable[..., Any])
REFUSED = 2
_LEVELS = ("participant", "group")
_PATH = click.Path(path_type=Path, readable=False)


def _options(*options: Callable[[F], F]) -> Callable[[F], F]:
    def decorate(command: F) -> F:
        for option in reversed(options):
            command = option(command)
        return command

    return decorate


_METHOD = click.option(
    "--method", metavar="NAME", help="The fitting stage: amares, varpro, cfit, hlsvd or pade."
)
_SET = click.option(
    "--set",
    "settings",
    multiple=True,
    metavar="STAGE.OPTION=VALUE",
    help="Set an option of a stage; repeatable. `show STAGE` lists them.",
)
_FORMAT = click.option(
    "--format",
    metavar="NAME",
    help="The files' format, where it is not recognised; `show spec2nii` lists them.",
)
_ANALYSIS = _options(
    click.option("--workflow", metavar="NAME|FILE", help="By default chosen from the header."),
    click.option("--priors", metavar="NAME|FILE", help="Prior knowledge: YAML, CSV or XLSX."),
    click.option(
        "--basis",
        metavar="FILE|DIR|simulate",
        help="A basis set from LCModel, jMRUI or FSL-MRS, or one simulated from the header.",
    ),
    _METHOD,
    _SET,
    click.option(
        "--jobs",
        type=click.IntRange(min=1),
        metavar="N",
        help="Cores to use; by default all allowed.",
    ),
    click.option("--no-report", is_flag=True, help="Write no HTML reports."),
)


@contextmanager
def _importing() -> Iterator[None]:
    """Modules live for ever, and collecting garbage among them takes a fifth of the start-up."""
    gc.disable()
    try:
        yield
    finally:
        gc.freeze()
        gc.enable()


def _analysis(no_report: bool = False, **arguments: Any) -> Any:
    from mrs_pipeline.study.planning.analysis import Analysis

    return Analysis(report=not no_report, **arguments)


@click.group(context_settings={"help_option_names": ["-h", "--help"], "max_content_width": 100})
@click.version_option(VERSION, prog_name="mrs-pipeline")
def cli() -> None:
    """MR spectroscopy from scanner files to metabolite tables, maps and reports.

    Exit status: 0 when all scans were processed, 1 when some failed, 2 when the call or its input
    is refused.
    """


@cli.command()
@click.argument("files", metavar="FILE...", nargs=-1, required=True, type=_PATH)
@click.option("-o", "--out", required=True, type=_PATH, metavar="OUT", help="The output folder.")
@_ANALYSIS
@_options(
    *(
        click.option(
            own.flag, type=_PATH, metavar="FILE", help=f"{own.help[0].upper()}{own.help[1:]}."
        )
        for own in COMPANIONS.values()
        if not own.shared_flag
    )
)
@click.option(
    "--tissue",
    nargs=3,
    type=_PATH,
    metavar="GM WM CSF",
    help="Probability maps of grey matter, white matter and CSF, in the scan's own space.",
)
@_FORMAT
def fit(
    files: tuple[Path, ...], out: Path, jobs: int | None, format: str | None, **analysis: Any
) -> int:
    """Fit NIfTI-MRS or scanner files and write a metabolite table for each."""
    with _importing():
        from mrs_pipeline.cli.fit import fit_files

    analysis |= dict(zip(TISSUE_NAMES, analysis.pop("tissue") or [None] * 3, strict=True))
    companions = {name: file for name in COMPANIONS if (file := analysis.pop(name))}
    return fit_files(files, out, _analysis(**analysis), companions, jobs, format)


@cli.command()
@click.argument("file", type=_PATH)
@click.option("-o", "--out", required=True, type=_PATH, metavar="OUT.BASIS", help="The new file.")
@_SET
@_FORMAT
def basis(file: Path, out: Path, settings: tuple[str, ...], format: str | None) -> None:
    """Write the basis that `fit` would simulate for a 1H scan, in LCModel's format.

    `show simulate-basis` lists the options, as in --set basis.sequence=steam.
    """
    from mrs_pipeline.cli.basis import write_basis

    write_basis(file, out, settings, format)


class _StudyCommand(click.Command):
    """Lets `--participant-label` take several labels, as other BIDS Apps do."""

    def parse_args(self, ctx: click.Context, args: list[str]) -> list[str]:
        spread, flag = [], ""
        for word in args:
            name = word.partition("=")[0].replace("_", "-")
            if name in ("--participant-label", "--session-label"):
                flag = name
                spread += [f"{name}={word.partition('=')[2]}"] if "=" in word else []
            elif flag and not word.startswith("-") and word not in _LEVELS:
                spread.append(f"{flag}={word}")
            else:
                flag = ""
                spread.append(word)
            if word == args[-1] == flag:
                raise click.UsageError(f"{flag} needs at least one label.", ctx)
        return super().parse_args(ctx, spread)


_STUDY = _options(
    click.option(
        "--study",
        type=_PATH,
        metavar="FILE",
        help="A study file: an analysis for each kind of scan.",
    ),
    click.option(
        "--derivatives",
        type=_PATH,
        metavar="DIR",
        help="BIDS derivatives with each subject's probseg or dseg files, as sMRIPrep writes them.",
    ),
    click.option("--participant-label", multiple=True, metavar="L...", help="Only these subjects."),
    click.option("--session-label", multiple=True, metavar="L...", help="Only these sessions."),
    click.option(
        "--filter",
        "filters",
        multiple=True,
        metavar="ENTITY=LABEL[,LABEL]",
        help="Only these scans, as in acq=press; repeatable.",
    ),
    click.option(
        "--pool-linewidths",
        is_flag=True,
        help="Learn the linewidths of a series once, from all scans.",
    ),
    click.option(
        "--pool-background",
        is_flag=True,
        help="Learn the macromolecules and the basis's mismatch once for each 1H protocol.",
    ),
)


def _request(
    bids_dir: Path,
    study: Path | None,
    derivatives: Path | None,
    participant_label: tuple[str, ...],
    session_label: tuple[str, ...],
    filters: tuple[str, ...],
    **analysis: Any,
) -> Any:
    from mrs_pipeline.cli.study import Request
    from mrs_pipeline.study.bids.discovery import entity_name

    labels: dict[str, list[str]] = {}
    given = [
        *(f"subject={own}" for own in participant_label),
        *(f"session={own}" for own in session_label),
    ]
    for text in (*given, *filters):
        key, _, values = text.partition("=")
        require(values, f"--filter {text}: write ENTITY=LABEL, as in acq=press.")
        labels.setdefault(entity_name(key, f"--filter {text}"), []).extend(values.split(","))
    return Request(bids_dir, labels, _analysis(**analysis), study, derivatives)


@cli.command(cls=_StudyCommand)
@click.argument("bids_dir", type=_PATH)
@click.argument("out", type=_PATH)
@click.argument("level", required=False, type=click.Choice(_LEVELS))
@_ANALYSIS
@_STUDY
@click.option(
    "--work-dir",
    type=_PATH,
    metavar="DIR",
    help="For the stages' results, which a second run reuses. By default OUT/.work.",
)
@click.option(
    "--plugin",
    default="MultiProc",
    metavar="NAME",
    help="MultiProc (the default), Linear, SLURM, SGE or PBS.",
)
@click.option(
    "--scheduler-args",
    default="",
    metavar="TEXT",
    help='For sbatch or qsub, as in "-p short --mem 2G".',
)
@click.option(
    "--batch-size",
    type=click.IntRange(min=1),
    metavar="N",
    help="Scans in each job; on a cluster 100 by default.",
)
def run(
    out: Path,
    level: str | None,
    work_dir: Path | None,
    plugin: str,
    scheduler_args: str,
    batch_size: int | None,
    jobs: int | None,
    **request: Any,
) -> int:
    """Analyse a BIDS study and write its group tables. With no level given, both run."""
    with _importing():
        from mrs_pipeline.cli.study import run_study
        from mrs_pipeline.study.runs.scheduling import Execution

    execution = Execution(plugin, jobs, scheduler_args, batch_size)
    return run_study(_request(**request), out, level, work_dir, execution)


@cli.command(cls=_StudyCommand)
@click.argument("bids_dir", type=_PATH)
@_ANALYSIS
@_STUDY
def check(jobs: int | None, **request: Any) -> int:
    """Say what `run` would find and do, and what is wrong. Nothing is written."""
    from mrs_pipeline.cli.study import check_study

    return check_study(_request(**request))


@cli.command()
@click.argument("table", type=_PATH)
@click.argument("bids_dir", type=_PATH)
@click.option("--jobs", type=click.IntRange(min=1), metavar="N", help="Cores to use.")
def convert(table: Path, bids_dir: Path, jobs: int | None) -> int:
    """Convert scanner files into a BIDS study, without personal fields.

    TABLE has the columns subject and file, and optionally session, water_ref, suffix, format and
    any entity such as acq or run. Paths start from the table's folder.
    """
    from mrs_pipeline.cli.convert import convert_table

    return convert_table(table, bids_dir, jobs)


@cli.command()
@click.argument("out", type=_PATH)
@click.option("--jobs", type=click.IntRange(min=1), metavar="N", help="Cores to use.")
@click.option("--no-report", is_flag=True, help="Write no HTML reports.")
def demo(out: Path, jobs: int | None, no_report: bool) -> int:
    """Simulate a small study, analyse it, and print fitted beside true values."""
    from mrs_pipeline.cli.demo import run_demo

    return run_demo(out, jobs, not no_report)


@cli.command("list")
@click.argument("kind", required=False, type=click.Choice(["workflows", "priors", "stages"]))
def list_(kind: str | None) -> None:
    """List the shipped workflows and priors, and the installed stages."""
    from mrs_pipeline.cli.describe import list_things

    list_things(kind)


@cli.command()
@click.argument("name", metavar="NAME|FILE")
def show(name: str) -> None:
    """Print a workflow, priors (a sheet as YAML), or the options of a stage."""
    from mrs_pipeline.cli.describe import show_thing

    show_thing(name)


@cli.command()
@click.argument("workflow", metavar="NAME|FILE")
@_METHOD
@_SET
@click.option("--dot", is_flag=True, help="Print Graphviz's language, for `dot -Tsvg`.")
def graph(dot: bool, **analysis: Any) -> None:
    """Check a workflow and print what each stage reads."""
    from mrs_pipeline.cli.describe import show_graph

    show_graph(_analysis(**analysis), dot)


def main(arguments: list[str] | None = None) -> int:
    """Run a command and return its exit status."""
    for stream in (sys.stdout, sys.stderr):
        if hasattr(stream, "reconfigure"):
            stream.reconfigure(errors="replace")
    try:
        with warnings.catch_warnings():
            if not sys.warnoptions:  # a library's warning means nothing to users; -W shows them
                warnings.simplefilter("ignore")
                warnings.simplefilter("default", MRSWarning)
            return int(cli.main(arguments, "mrs-pipeline", standalone_mode=False) or 0)
    except click.ClickException as error:
        error.show()
        return REFUSED
    except (InputError, OSError) as error:
        from mrs_pipeline.cli.terminal import say_error

        say_error(str(error))
        return REFUSED
    except click.Abort:
        return 130
