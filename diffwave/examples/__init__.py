"""The packaged cases. Each file's first line says what it is."""

from pathlib import Path

FOLDER = Path(__file__).parent


def packaged_cases() -> dict[str, Path]:
    """Each packaged case's file, by name."""
    return {path.stem: path for path in sorted(FOLDER.glob("*.toml"))}


def packaged_records() -> dict[str, Path]:
    """Each packaged record, by its file's name. All are synthetic."""
    return {path.name: path for path in sorted(FOLDER.glob("*.csv"))}
