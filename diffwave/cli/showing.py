"""`diffwave show`."""

from pathlib import Path

from diffwave.cli.common import listening, open_case, report
from diffwave.cli.output import REPORT, publish
from diffwave.io.outputs import filling
from diffwave.plot.at_rest import at_rest
from diffwave.plot.style import save
from diffwave.studies.show.survey import survey


def run_show(source: str, output: Path, settings: list[str], *, solve: bool, page: bool) -> None:
    """Draw a case at rest, and print what can be said of it without a run."""
    with listening() as heard:
        file = open_case(source, settings, output)
        found = survey(file.case, solve=solve)
    with filling(output) as folder:
        save(at_rest(found.rigging), folder / "case.png")
    publish(
        # The report of a result in the same folder is not this command's to replace.
        output / ("case.html" if (output / "result.nc").exists() else REPORT),
        wanted=page,
        command="show",
        source=source,
        case=file.case,
        studies=file.studies,
        summary=found.summary,
        warnings=heard,
        rigging=found.rigging,
    )
    report(found.summary | {"warnings": f"{len(heard)}, above" if heard else "none"}, output)
