"""What the subcommands share: opening a case, showing progress, and reporting."""

import re
import sys
import tomllib
import warnings
from collections.abc import Callable, Iterable, Iterator, Mapping
from contextlib import contextmanager
from pathlib import Path
from typing import Any

from rich.console import Console
from rich.progress import Progress, TimeElapsedColumn

from diffwave.case.paths import rebuild
from diffwave.config import configure
from diffwave.errors import InputError, ValidityWarning
from diffwave.io.casefile import STUDIES, CaseFile, read_case_file, with_records
from diffwave.io.outputs import check_folder
from diffwave.schema import KeyProblem, suggest


def open_case(source: str, settings: Iterable[str], output: Path | None) -> CaseFile:
    """Set JAX up, read a case, apply `--set`, and make sure that results can be written."""
    configure()
    file, changes = read_case_file(source), {}
    for setting in settings:
        path, value = _parse_setting(setting)
        table, _, key = path.partition(".")
        if table in STUDIES and key:
            entries = file.studies.get(table, {}) | {key: value}
            file.studies[table] = {k: v for k, v in entries.items() if v is not None}
        elif path.endswith(".file"):
            raise KeyProblem(path, "set the whole table, as in waves={kind='record',file='a.csv'}.")
        else:
            changes[path] = with_records(value, Path.cwd(), tuple(path.split(".")))
    if output is not None:
        check_folder(output)
    return file._replace(case=rebuild(file.case, changes)) if changes else file


def _parse_setting(setting: str) -> tuple[str, Any]:
    path, equals, text = setting.partition("=")
    if not equals or not path.strip():
        raise InputError(f"--set {setting}: write it as PATH=VALUE, such as waves.amplitude=0.5.")
    try:
        return path.strip(), tomllib.loads(f"value = {text}")["value"]
    except tomllib.TOMLDecodeError:
        return path.strip(), None if text.strip().lower() == "none" else text.strip()


def study_table(file: CaseFile, name: str, known: Iterable[str]) -> dict[str, Any]:
    """A study's table from the case file, with its keys checked."""
    table, known = dict(file.studies.get(name, {})), list(known)
    for key in set(table) - set(known):
        raise KeyProblem(f"{name}.{key}", f"unknown key. {suggest(key, known)}")
    return table


@contextmanager
def options_in(example: str) -> Iterator[None]:
    """Where a reader's complaint names one of its options, show how a case file gives that."""
    try:
        yield
    except InputError as error:
        if not re.search(r"\b[a-z_]+=", str(error)):
            raise
        text = re.sub(r"=(True|False)\b", lambda match: match[0].lower(), str(error))
        raise InputError(f"{text} In the case file, write {example}.") from None


@contextmanager
def listening(earlier: list[str] | None = None) -> Iterator[list[str]]:
    """Show each warning once, as a plain line, and keep those on the case for its report."""
    heard = [] if earlier is None else earlier

    def show(message: Warning | str, category: type[Warning], *_: Any, **__: Any) -> None:
        if str(message) not in heard:
            print(f"warning: {message}", file=sys.stderr)
            heard.extend([str(message)] * issubclass(category, ValidityWarning))

    with warnings.catch_warnings():
        warnings.simplefilter("default", ValidityWarning)
        warnings.showwarning = show
        yield heard


@contextmanager
def progress_bar(description: str) -> Iterator[Callable[[float], None]]:
    """A bar on standard error, and the function that moves it to a share from 0 to 1."""
    console = Console(stderr=True, markup=False, highlight=False, soft_wrap=True)
    columns = *Progress.get_default_columns()[:-1], TimeElapsedColumn()
    with Progress(*columns, console=console) as bar:
        task = bar.add_task(description, total=1.0)
        yield lambda share: bar.update(task, completed=share)


def report(lines: Mapping[str, str], folder: Path | None) -> None:
    """Print a summary, and where the results are."""
    lines = lines if folder is None else {**lines, "results": str(folder)}
    width = max(map(len, lines))
    text = "\n".join(f"{label:<{width}}  {value}" for label, value in lines.items())
    print(
        text.encode(sys.stdout.encoding or "utf-8", "replace").decode(
            sys.stdout.encoding or "utf-8"
        )
    )
