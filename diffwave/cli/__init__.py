"""The `diffwave` command. Each subcommand imports its work only when it runs: help is instant."""

import gc
import os
import sys
from collections.abc import Sequence
from pathlib import Path
from typing import Annotated

from cyclopts import App, CycloptsError, Parameter

from diffwave import __version__
from diffwave.errors import InputError, SimulationError
from diffwave.examples import packaged_cases

app = App(
    name="diffwave",
    help="A differentiable simulator of floating bodies in nonlinear waves.",
    version=__version__,
    default_parameter=Parameter(negative=()),
    result_action="return_value",
)

CaseName = Annotated[str, Parameter(help="A case file, or the name of a packaged case.")]
Output = Annotated[Path, Parameter(name=["--output", "-o"], help="The folder for the results.")]
Settings = Annotated[
    list[str] | None,
    Parameter(
        name="--set", help="PATH=VALUE, to change the case. May be repeated.", json_list=False
    ),
]
NoReport = Annotated[bool, Parameter(help="Do not write report.html.")]


@app.command
def example(name: str | None = None, /) -> None:
    """List the packaged cases, or print one."""
    cases = packaged_cases()
    if name is None:
        for known, path in cases.items():
            print(f"{known:<16}{path.read_text(encoding='utf-8').splitlines()[0].lstrip('# ')}")
    elif name in cases:
        print(cases[name].read_text(encoding="utf-8"), end="")
    else:
        raise InputError(f"There is no packaged case '{name}'. Choose from: {', '.join(cases)}.")


@app.command
def show(
    case: CaseName,
    /,
    *,
    output: Output,
    settings: Settings = None,
    solve: bool = False,
    no_report: NoReport = False,
) -> None:
    """Draw a case at rest, and print its masses, stability, natural periods and warnings.

    Args:
        solve: Find the natural periods with the case's own model, which may take minutes.
    """
    from diffwave.cli.showing import run_show

    run_show(case, output, settings or [], solve=solve, page=not no_report)


@app.command
def run(
    case: CaseName,
    /,
    *,
    output: Output,
    settings: Settings = None,
    animate: Annotated[bool, Parameter(help="Also write animation.gif.")] = False,
    no_report: NoReport = False,
) -> None:
    """Simulate a case."""
    from diffwave.cli.running import run_case

    run_case(case, output, settings or [], animate=animate, page=not no_report)


@app.command
def check(
    case: CaseName,
    /,
    *,
    parameters: Annotated[
        list[str] | None, Parameter(name=["--parameter", "-p"], json_list=False)
    ] = None,
    refine: float = 2.0,
    output: Annotated[Path | None, Parameter(name=["--output", "-o"])] = None,
    settings: Settings = None,
    no_report: NoReport = False,
) -> None:
    """See whether a case's figures have converged, and its gradients are the trend.

    Args:
        parameters: A path whose gradients are to be checked. May be repeated.
        refine: By how much the finer grid divides the cells and the time step.
        output: A folder in which to save the report.
    """
    from diffwave.cli.checking import run_check

    run_check(case, output, settings or [], parameters or [], refine, page=not no_report)


@app.command
def hydro(
    case: CaseName, /, *, output: Output, settings: Settings = None, no_report: NoReport = False
) -> None:
    """Compute added mass, damping and excitation over frequency."""
    from diffwave.cli.coefficients import run_hydro

    run_hydro(case, output, settings or [], page=not no_report)


@app.command
def optimize(
    case: CaseName, /, *, output: Output, settings: Settings = None, no_report: NoReport = False
) -> None:
    """Optimise what the case's optimize table names. Run it again to resume."""
    from diffwave.cli.optimizing import run_optimize

    run_optimize(case, output, settings or [], page=not no_report)


@app.command
def sweep(
    case: CaseName,
    /,
    *,
    output: Output,
    settings: Settings = None,
    restart: bool = False,
    coordinator: str | None = None,
    processes: Annotated[int | None, Parameter(env_var="SLURM_NTASKS")] = None,
    process: Annotated[int | None, Parameter(env_var="SLURM_PROCID")] = None,
    bind: str | None = None,
    no_report: NoReport = False,
) -> None:
    """Run the ensemble in a case's [sweep] table, or resume it.

    Args:
        restart: Discard the chunks that an earlier sweep left in the folder.
        coordinator: HOST:PORT of process 0, to share the members among several processes.
        processes: How many processes there are.
        process: Which of them this is, from 0.
        bind: HOST:PORT on which process 0 listens, if not the coordinator's own.
    """
    from diffwave.cli.sweeping import run_sweep
    from diffwave.studies.sweep.cluster import join

    if coordinator is not None:
        join(coordinator, processes, process, bind)
    run_sweep(case, output, settings or [], restart=restart, page=not no_report)


@app.command
def fit(
    case: CaseName,
    /,
    *data: Annotated[str, Parameter(help="Measured records, or the name of a packaged one.")],
    output: Output,
    settings: Settings = None,
    no_report: NoReport = False,
) -> None:
    """Fit the parameters in the case's fit table to measured records."""
    from diffwave.cli.fitting import run_fit

    run_fit(case, list(data), output, settings or [], page=not no_report)


def main(arguments: Sequence[str] | None = None) -> int:
    """Run a command. The exit status is 0 for success, 2 for bad input, 1 for a run that failed."""
    try:
        app(arguments, exit_on_error=False)
    except CycloptsError:  # It has printed its own message.
        return 2
    except (InputError, SimulationError, OSError) as error:
        print(f"error: {error}", file=sys.stderr)
        return 1 if isinstance(error, SimulationError) else 2
    except KeyboardInterrupt:
        print("Interrupted.", file=sys.stderr)
        return 130
    return 0


def program() -> int:
    """`main`, in a process of its own."""
    # Importing and tracing make millions of objects that all stay alive. Searching them for
    # garbage, on the way and again at exit, would take a quarter of a short run.
    gc.set_threshold(200_000)
    os.environ.setdefault("DIFFWAVE_KEEP_PROGRAMS", "1")  # See simulation/kept_programs.py.
    status = main()
    gc.freeze()
    return status
