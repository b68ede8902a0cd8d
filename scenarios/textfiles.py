"""Text and CSV files, however an editor or a spreadsheet saved them."""

import codecs
import csv
import re
import unicodedata
from collections.abc import Iterator
from pathlib import Path

import numpy as np

from scenarios.limits import MAX_TABLE_BYTES

# UTF-32 comes first because its little-endian mark starts with that of UTF-16.
_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
_DELIMITERS = (";", "\t", ",", "|", " ")
_GROUPED = re.compile(r"[-+]?[1-9]\d{0,2}[,.]\d{3}")
_SPREADSHEET_ERROR = re.compile(r"#[A-Z¡][A-Z/0-9]*[!?]?|#{3,}")  # which is not a comment


def existing_file(path: Path) -> Path:
    """`path`, in whichever Unicode form the file system spells its accents."""
    for spelling in (str(path), *(unicodedata.normalize(form, str(path)) for form in ("NFC", "NFD"))):
        if Path(spelling).is_file():
            return Path(spelling)
    if path.is_dir():
        raise ValueError(f"{path} is a folder. Give a file.")
    raise FileNotFoundError(f"{path} does not exist. Check the name and the folder.")


def read_text(path: Path, max_bytes: int) -> str:
    """The decoded text, with Unix line ends."""
    path = existing_file(path)
    if path.stat().st_size > max_bytes:
        raise ValueError(f"{path} is larger than the limit of {max_bytes // 2**20} MB. Is it the right file?")
    text = _decode(path.read_bytes())
    if text is None or "\0" in text:
        raise ValueError(f"{path} is not a text file, or is cut short. Save it as UTF-8 text.")
    text = text.replace("\ufeff", "").replace("\r\n", "\n").replace("\r", "\n")
    return text.replace("\xa0", " ").rstrip("\x1a")


def _decode(raw: bytes) -> str | None:
    encodings = [name for mark, name in _MARKS if raw.startswith(mark)][:1]
    if not encodings and b"\0" in raw[:2]:
        encodings = ["utf-16-be" if raw[0] == 0 else "utf-16-le"]
    # The Windows code pages agree on the few non-ASCII signs that units use.
    for encoding in encodings or ["utf-8", "cp1252", "latin-1"]:
        try:
            return raw.decode(encoding)
        except UnicodeDecodeError:
            continue
    return None


def read_columns(path: Path, required: list[str], optional: tuple[str, ...] = ()) -> dict[str, np.ndarray]:
    """Numeric CSV columns, found by their header or, where there is none, taken in the order given."""
    lines = read_text(path, MAX_TABLE_BYTES).split("\n")
    start, delimiter, positions = _find_layout(path, lines, required, optional)
    rows = [(start + 1 + index, cells) for index, cells in _rows(lines[start:], delimiter)]
    if not rows:
        raise ValueError(f"{path} has a header and no rows of numbers. Export it again with its data.")
    width = len(_cells(lines[start - 1], delimiter)) if start else len(rows[0][1])
    for line, cells in rows:
        if not max(positions.values()) < len(cells) <= width:
            raise ValueError(
                f"{path}, line {line}: {len(cells)} values where {width} are expected. Complete or remove the "
                "row; with decimal commas, separate the columns by semicolons."
            )
    _refuse_thousands_marks(path, [(line, cells[at]) for line, cells in rows for at in positions.values()])
    return {name: np.array([_number(path, line, cells[at]) for line, cells in rows]) for name, at in positions.items()}


def _cells(line: str, delimiter: str) -> list[str]:
    fields = csv.reader([line.strip(" ")[: csv.field_size_limit()]], delimiter=delimiter, skipinitialspace=True)
    cells = [cell.strip() for cell in next(fields)]
    while cells and not cells[-1]:
        cells.pop()
    return cells


def _rows(lines: list[str], delimiter: str) -> Iterator[tuple[int, list[str]]]:
    for index, line in enumerate(lines):
        cells = _cells(line, delimiter)
        if cells and (not cells[0].startswith("#") or _SPREADSHEET_ERROR.fullmatch(cells[0])):
            yield index, cells


def _find_layout(
    path: Path, lines: list[str], required: list[str], optional: tuple[str, ...]
) -> tuple[int, str, dict[str, int]]:
    """The first line of data, the delimiter and the place of each column."""
    for index, line in enumerate(lines[:100]):
        for delimiter in _DELIMITERS[:-1] if re.search(r"[;\t|]|, ", line) else _DELIMITERS:
            cells = _cells(line.lstrip("#% "), delimiter)
            header = [cell.lower().replace("_", "") for cell in cells]
            if all(name.lower() in header for name in required):
                present = [name for name in (*required, *optional) if name.lower() in header]
                return index + 1, delimiter, {name: header.index(name.lower()) for name in present}
            numeric = len(required) <= len(cells) <= len(required) + len(optional) and all(map(_is_number, cells))
            if numeric and all(_is_remark(earlier, required) for earlier in lines[:index]):
                return index, delimiter, dict(zip((*required, *optional), range(len(cells)), strict=False))
    raise ValueError(f"{path} has no header naming its columns. Add this line, with no units: {', '.join(required)}")


def _is_remark(line: str, names: list[str]) -> bool:
    """Blank, or a comment that cannot be meant as a header."""
    words = set(re.findall(r"\w+", line.lower()))
    return line.strip()[:1] in ("", "#", "%") and not words & {name.lower() for name in names}


def _as_python_number(cell: str) -> str:
    return cell.replace("\N{MINUS SIGN}", "-").replace(",", ".").replace("D", "E")


def _is_number(cell: str) -> bool:
    try:
        float(_as_python_number(cell))
    except ValueError:
        return False
    return True


def _number(path: Path, line: int, cell: str) -> float:
    try:
        return float(_as_python_number(cell))
    except ValueError:
        raise ValueError(
            f"{path}, line {line}: '{cell[:40]}' is not a number. Write plain numbers, with no units or "
            "thousands separators."
        ) from None


def _refuse_thousands_marks(path: Path, cells: list[tuple[int, str]]) -> None:
    """'1,234' is a decimal only where other cells show decimal commas; beside those, '1.234' may be a thousand."""
    with_comma = [(line, cell) for line, cell in cells if "," in cell]
    with_point = [(line, cell) for line, cell in cells if "." in cell] if with_comma else []
    for mark, marked in (("comma", with_comma), ("point", with_point)):
        if marked and all(_GROUPED.fullmatch(cell) for _, cell in marked):
            line, cell = marked[0]
            raise ValueError(
                f"{path}, line {line}: the {mark} in '{cell}' may mark decimals or thousands. Use decimal points "
                "throughout, and no thousands separator."
            )
