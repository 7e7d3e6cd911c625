"""`diffwave check`."""

import warnings
from pathlib import Path

from diffwave.cli.common import listening, open_case, progress_bar, report
from diffwave.cli.output import REPORT, draw, publish
from diffwave.errors import ValidityWarning
from diffwave.io.casefile import case_text
from diffwave.io.outputs import filling, write_netcdf
from diffwave.studies.check import check


def run_check(
    source: str,
    output: Path | None,
    settings: list[str],
    parameters: list[str],
    refine: float,
    *,
    page: bool = True,
) -> None:
    """Check a case, print the verdicts, and save them if a folder is named."""
    with listening() as heard:
        file = open_case(source, settings, output)
    with progress_bar("Checking") as progress, warnings.catch_warnings():
        warnings.simplefilter("ignore", ValidityWarning)  # The report holds them.
        outcome = check(file.case, parameters, refine=refine, progress=progress)
    if output is not None:
        from diffwave.plot.checking import changes

        text = case_text(file.case, file.studies)
        with filling(output) as folder:
            (folder / "case.toml").write_text(text, encoding="utf-8")
            (folder / "report.txt").write_text(f"{outcome}\n", encoding="utf-8")
            write_netcdf(outcome.to_xarray(), folder / "result.nc")
            figures = draw(folder, {"check.png": ("Changes and gaps", lambda: changes(outcome))})
        publish(
            output / REPORT,
            wanted=page,
            command="check",
            source=source,
            case=file.case,
            case_file=text,
            summary=outcome.summary(),
            warnings=[*heard, *outcome.warnings],
            figures=figures,
        )
    report(outcome.summary(), output)
