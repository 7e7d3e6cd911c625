"""Excel workbooks. A sheet is laid out as freely as a CSV file, so it is read as one."""

import datetime
import io
import warnings
import zipfile
from typing import Any

from diffwave.errors import InputError
from diffwave.io.source import check_bytes, check_shape, parsing

DELIMITER = ";"


def sheet_lines(content: bytes, sheet: str | int | None) -> list[str]:
    """The rows of a sheet as delimited text. Formulas give the values last saved with them."""
    import openpyxl

    with parsing("xlsx"), warnings.catch_warnings():
        # openpyxl warns of styles and extensions that it drops, none of which bear on values.
        warnings.simplefilter("ignore", UserWarning)
        with zipfile.ZipFile(io.BytesIO(content)) as archive:
            check_bytes(sum(member.file_size for member in archive.infolist()))
            if "xl/workbook.xml" not in archive.namelist():
                raise InputError("this archive is no xlsx workbook. Unpack it, or save it as xlsx.")
        book = openpyxl.load_workbook(
            io.BytesIO(content), read_only=True, data_only=True, keep_links=False
        )
        rows, width = [], 1
        for row in _choose(book.worksheets, sheet).iter_rows(values_only=True):
            rows.append((DELIMITER.join(map(_text, row)), len(row)))
            width = max(width, len(row))
            check_shape(len(rows), width)
    return [line + DELIMITER * (width + 1 - max(count, 1)) for line, count in rows] + [""]


def _choose(sheets: list[Any], key: str | int | None) -> Any:
    for sheet in sheets:
        sheet.reset_dimensions()  # many writers state a wrong size, which would cut the table
    if key is None:
        matches = [sheet for sheet in sheets if _has_table(sheet)] or sheets[:1]
    else:
        matches = [sheet for sheet in sheets if sheet.title.casefold() == str(key).casefold()]
        matches = matches or [sheet for i, sheet in enumerate(sheets) if str(i) == str(key)]
    if len(matches) != 1:
        titles = [sheet.title for sheet in matches or sheets]
        raise InputError(f"the workbook has the sheets {titles}. Pass sheet= with one of them.")
    return matches[0]


def _has_table(sheet: Any) -> bool:
    rows = sheet.iter_rows(max_row=200, values_only=True)
    return sum(any(isinstance(cell, int | float) for cell in row) for row in rows) > 1


def _text(cell: Any) -> str:
    if cell is None:
        return ""
    if isinstance(cell, datetime.timedelta):
        return f"{cell.total_seconds()} s"
    if isinstance(cell, datetime.datetime) and cell.time() == datetime.time():
        return cell.date().isoformat()
    text = " ".join(str(cell).split())
    return '"' + text.replace('"', '""') + '"' if DELIMITER in text or '"' in text else text
