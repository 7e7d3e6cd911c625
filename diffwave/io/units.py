"""Units as people write them in column headings, and their size in SI."""

import math
import re
import unicodedata
from collections import Counter
from functools import lru_cache
from typing import NamedTuple


class Unit(NamedTuple):
    factor: float
    si: str


# The SI unit, then each size with its spellings.
_SPELLINGS: dict[str, dict[float, str]] = {
    "m": {
        1.0: "m meter metre м",
        1e3: "km",
        1e-1: "dm",
        1e-2: "cm centimeter centimetre см",
        1e-3: "mm millimeter millimetre мм",
        1e-6: "μm um micron micrometer micrometre",
        0.0254: "in inch inches",
        0.3048: "ft foot feet",
    },
    "s": {
        1.0: "s sec second sek с",
        1e-3: "ms msec millis millisec millisecond мс",
        1e-6: "μs us usec microsecond",
        1e-9: "ns nanosecond",
        60.0: "min minute",
        3600.0: "h hr hour",
        86400.0: "d day",
    },
    "rad": {1.0: "rad radian", 1e-3: "mrad", math.pi / 180: "deg degree °"},
    "Hz": {1.0: "Hz hertz", 1e3: "kHz"},
    "N": {1.0: "N newton", 1e-3: "mN", 1e3: "kN", 1e6: "MN", 9.80665: "kgf", 4.4482216153: "lbf"},
    "N m": {1.0: "Nm", 1e-3: "Nmm", 1e3: "kNm"},
    "kg": {1.0: "kg"},
    "Pa": {1.0: "Pa pascal", 1e2: "hPa mbar", 1e3: "kPa", 1e5: "bar", 1e6: "MPa"},
    "W": {1.0: "W watt", 1e-3: "mW", 1e3: "kW", 1e6: "MW"},
    "J": {1.0: "J joule", 1e3: "kJ"},
    "V": {1.0: "V volt", 1e-3: "mV"},
    "A": {1.0: "A amp ampere", 1e-3: "mA"},
    "": {1e-2: "% percent"},
}
_SYMBOLS = {
    spelling: Unit(factor, si)
    for si, sizes in _SPELLINGS.items()
    for factor, spellings in sizes.items()
    for spelling in spellings.split()
}
_TERM = re.compile(r"(/?)\s*([^\W\d_]+|[°%])\^?(-?[1-4])?[\s*.·⋅-]*")
_BRACKETED = re.compile(r"(.*?)[\s_]*(?:\[([^\[\]]*)\]|\(((?:[^()]|\([^()]*\))*)\)|\{(.*)\})(.*)")
_SUFFIXED = re.compile(r"(.+?)(?:\s+in\s+|\s*[/,]\s*|[\s_.-]+)([^\s_,]+)")
_CAMEL_CASE = re.compile(r"(.*[a-z])(M[sSmM]|C[mM]|Deg|Rad|Sec|Millis|Seconds)")
# Without brackets these end too many names: z_min, wave_in, probe_A, gauge_us (upstream).
_DOUBTFUL_SUFFIXES = {"in", "min", "h", "d", "a", "w", "j", "v", "us", "ma", "amp", "bar"}
_TIME_NAME = re.compile(
    r"(elapsed|relative|rel|abs|absolute|sample|run|test|sim|simulation|utc|local|date|unix)?"
    r"(t|time|times|timestamp|elapsed|clock|sec|secs|seconds|millis|zeit|temps|tiempo|tempo|"
    r"tid|tijd|aika|czas|время|时间|時間|時刻|시간|xvalue|tout)(utc|elapsed|vector)?"
)


def plain(text: str) -> str:
    """Text without typographic variety: full-width digits, superscripts, minus signs."""
    if not text.isascii():
        text = re.sub(r"(?<=\d)[\u00a0\u2009\u202f’](?=\d{3})", "'", text)  # thousands
        text = unicodedata.normalize("NFKC", text.replace("º", "°"))
        text = text.replace("−", "-").replace("–", "-")
    return text.strip()


def fold(name: str) -> str:
    """A name without its case, spacing and punctuation."""
    return re.sub(r"[\W_]+", "", plain(name).casefold())


def is_time_name(name: str) -> bool:
    return bool(_TIME_NAME.fullmatch(fold(name)))


def _symbol(word: str) -> Unit | None:
    if word in _SYMBOLS:
        return _SYMBOLS[word]
    # Case is forgiven unless it matters, as in mN and MN. Only words take a plural: Ns is no N.
    forms = {word.lower(), word.lower().removesuffix("s") if len(word) > 3 else ""}
    matches = {unit for spelling, unit in _SYMBOLS.items() if spelling.lower() in forms}
    return matches.pop() if len(matches) == 1 else None


@lru_cache(maxsize=1024)
def parse_unit(text: str) -> Unit | None:
    """The size and SI name of a unit such as "mm", "deg/s" or "cm^2/Hz"; None if unknown."""
    text = plain(text).replace("**", "^")
    if text in ("1", "-"):
        return Unit(1.0, "1")
    text = re.sub(r"/\s*\((\w+)/(\w+)\)", r" \2/\1", text).removeprefix("1")
    factor, position = 1.0, 0
    powers: Counter[str] = Counter()
    while position < len(text) <= 40:
        term = _TERM.match(text, position)
        symbol = _symbol(term[2]) if term else None
        if term is None or symbol is None:
            return None
        power = int(term[3] or 1) * (-1 if term[1] else 1)
        factor *= symbol.factor**power
        powers.update(dict.fromkeys(symbol.si.split(), power))
        position = term.end()
    if position == 0:
        return None
    above = " ".join(_raised(base, power) for base, power in powers.items() if power > 0)
    below = "".join(f"/{_raised(base, -power)}" for base, power in powers.items() if power < 0)
    return Unit(factor, (above or "1") + below)


def _raised(base: str, power: int) -> str:
    return base + {1: "", 2: "²", 3: "³"}.get(power, f"^{power}")


def is_clock_pattern(text: str) -> bool:
    """Whether a "unit" only shows how times are written, as hh:mm:ss does."""
    return bool(re.fullmatch(r"(?i)(?=.*[:/.-])(?=.*(hh|ss|yy))[ymdhsft0:/., -]+|utc|ts", text))


def split_label(label: str) -> tuple[str, str | None]:
    """Name and unit of "heave [mm]", "Heave (mm)", "heave_mm", "heave / mm" and the like."""
    label = re.sub(r"<([^<>]+)>$", r"[\1]", " ".join(label.split())[:200])
    if match := _BRACKETED.fullmatch(plain(label)):
        name, square, round_, curly, rest = match.groups()
        unit = (square or round_ or curly or "").strip()
        if rest and (inner := split_label(rest))[1]:
            return f"{plain(label).removesuffix(rest)} {inner[0]}".strip(), inner[1]
        # Round brackets also hold remarks, so what is in them must look like a unit.
        looks_like_unit = square or parse_unit(unit) or is_clock_pattern(unit) or _is_symbol(unit)
        if looks_like_unit and not unit.isdigit():
            return (name + rest).strip(), unit or None
    if match := _SUFFIXED.fullmatch(label):
        name, unit = match.groups()
        doubtful = unit.lower() in _DOUBTFUL_SUFFIXES and not is_time_name(name)
        doubtful |= bool(re.search(r"(\bat|[=@]) ?[\d.]+$", name))  # a place, as in "gauge at 3 m"
        if parse_unit(unit) and unit not in ("1", "-") and not doubtful:
            return name, unit
        # In "wave probe 1 mm" only the last word can be the unit.
        if (inner := split_label(unit))[1] and "/" not in unit:
            return label.removesuffix(unit) + inner[0], inner[1]
    if (match := _CAMEL_CASE.fullmatch(label)) and parse_unit(match[2]):
        return match[1], match[2].lower()
    return label, None


def _is_symbol(text: str) -> bool:
    """Short and odd enough to be a unit, perhaps one garbled by its code page."""
    return text == "g" or (len(text) <= 3 and not text.isascii())
