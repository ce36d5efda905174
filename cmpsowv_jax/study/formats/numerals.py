"""Read a number as a spreadsheet of any locale writes it, or as a paper prints it."""

import math
import re
from collections.abc import Sequence

_DASHES = str.maketrans(dict.fromkeys("\u2010\u2011\u2012\u2013\u2014\u2212\ufe63", "-"))
_FULL_WIDTH = {code: code - 0xFEE0 for code in range(0xFF01, 0xFF5F)}
_TO_ASCII = _DASHES | _FULL_WIDTH
_RAISED = str.maketrans("⁰¹²³⁴⁵⁶⁷⁸⁹⁺⁻", "0123456789+-", "^{}()")
_MISSING = {"", "-", "--", "---", "na", "n/a", "n.a.", "#n/a", "nan", "null", "none", "?"}
_TRUTHS = {
    **dict.fromkeys(("true", "t", "yes", "y", "feasible", "wahr", "vrai", "verdadero", "✓"), 1.0),
    **dict.fromkeys(("false", "f", "no", "n", "infeasible", "falsch", "faux", "falso", "✗"), 0.0),
}


def _pattern(decimal: str, grouping: str) -> re.Pattern[str]:
    # Indian digit groups hold two digits, except the last.
    grouped = rf"(?!0)\d{{1,3}}(?:[{grouping} '\u2019]\d{{2}})*(?:[{grouping} '\u2019]\d{{3}})+"
    return re.compile(
        rf"(?P<sign>[+-]?) ?(?=[{decimal}]?\d)(?P<whole>{grouped}|\d*)"
        rf"(?:[{decimal}](?P<fraction>\d*))?"
        r"(?:e ?(?P<power_sign>[+-]?) ?(?P<power>\d{1,4}))?(?P<percent> ?%)?"
    )


_PATTERNS = {".": _pattern(".", ","), ",": _pattern(",", ".")}
# Most cells of a large file. Three digits after the point could be a digit group.
_PLAIN = re.compile(r"-?[0-9]+(?:([.,])(?:[0-9]{1,2}|[0-9]{4,}))?(?:[eE][+-]?[0-9]{1,4})?")
_PLAIN_PAIR = re.compile(r"(-?[0-9][-+.,0-9eE]*) ?± ?([0-9](?:[-+.,0-9eE]*[0-9])?)")
_TIMES_TEN = re.compile(r" ?(?:[x×*·]|\\times) ?10(\^\{[+-]?\d+\}|\^[+-]?\d+|[⁺⁻]?[⁰¹²³⁴-⁹]+)")
_PLUS_MINUS = re.compile(r" ?(?:±|\+ ?/ ?-|\+-|\\pm) ?")
_BRACKETED = re.compile(r"([^()]+?)( ?)\( ?±? ?([^()]+?) ?\)")
_SHARED_UNIT = re.compile(r"\(([^()]+±[^()]+)\) ?(e[+-]?\d+|%)")
# What papers put after a result: the verdict of a test, or a pointer to a footnote.
_VERDICT = re.compile(r"(?<=[\d)%]) ?(?:[-+=≈~†‡§*↑↓]{1,3}|\([-+=≈~]\))$")
# No number is longer, and a pattern should not be tried on a page of text.
_LONGEST = 1000


def is_missing(cell: str) -> bool:
    """Whether the cell is empty or a usual mark for "no result"."""
    text = _normal(cell)
    if text.startswith(("n", "- ", "-±", "-(")):
        text = re.sub(r" ?(?:±|\+/-|\() ?(?:nan?|n/a|-)\)?$", "", text)
    return text in _MISSING


def readings(cell: str) -> dict[str, float]:
    """The cell's value under each decimal mark that can read it: none for text, two for 1,234."""
    if plain := _PLAIN.fullmatch(cell):
        value = float(cell.replace(",", "."))
        return {plain[1]: value} if plain[1] else {".": value, ",": value}
    text = _normal(cell)
    if len(text) > _LONGEST:
        return {}
    if infinite := re.fullmatch("([+-]?)(?:inf|infinity|\u221e)", text):
        return dict.fromkeys(_PATTERNS, float(infinite[1] + "inf"))
    found = {}
    for mark, pattern in _PATTERNS.items():
        if match := pattern.fullmatch(text):
            part = match.groupdict("")
            whole = re.sub(r"\D", "", part["whole"])
            # Shifting the exponent keeps 7% equal to 0.07, which a division would not.
            power = int(part["power_sign"] + (part["power"] or "0")) - 2 * bool(part["percent"])
            found[mark] = float(f"{part['sign']}{whole}.{part['fraction']}e{power}")
    return found


def results(cell: str) -> dict[str, tuple[float, float]]:
    """Like `readings`, with the SD of `1.5 ± 0.2` or `1.5 (0.2)`; NaN where there is none."""
    if plain := _PLAIN_PAIR.fullmatch(cell):
        mean, sd = plain.groups()
    elif (found := readings(cell)) or len(cell) > _LONGEST:
        return {mark: (value, math.nan) for mark, value in found.items()}
    else:
        mean, sd = _mean_and_sd(cell)
    means = readings(mean)
    sds = readings(sd) or dict.fromkeys(means if is_missing(sd) else (), math.nan)
    return {m: (means[m], sds[m]) for m in means if m in sds and not sds[m] < 0}


def plain_numbers(cells: Sequence[str], mark: str) -> list[float] | None:
    """The values at once, if each cell is a number as a program writes it, with this mark."""
    number = re.compile(rf"-?[0-9]+(?:[{mark}][0-9]+)?(?:[eE][+-]?[0-9]{{1,4}})?")
    if not all(map(number.fullmatch, cells)):
        return None
    return [float(cell.replace(",", ".")) for cell in cells]


def shares(cell: str) -> dict[str, float]:
    """Like `readings`, for a cell that may also say true or false, or count as in `23/25`."""
    text = _normal(cell)
    if text in _TRUTHS:
        return dict.fromkeys(_PATTERNS, _TRUTHS[text])
    if count := re.fullmatch(r"(\d{1,9}) ?(?:/|of) ?([1-9]\d{0,8})", text):
        return dict.fromkeys(_PATTERNS, int(count[1]) / int(count[2]))
    return readings(cell)


def _mean_and_sd(cell: str) -> tuple[str, str]:
    text = _normal(cell)
    if text.count("$") == 2:
        text = text.replace("$", "")
    text = _TIMES_TEN.sub(lambda power: "e" + power[1].translate(_RAISED), text)
    text = _PLUS_MINUS.sub("±", text)
    # Ledgers write a negative number as 1.5-.
    if not re.fullmatch(r"[\d.,]+-", text):
        text = _VERDICT.sub("", text)
    if shared := _SHARED_UNIT.fullmatch(text):
        text = shared[1].replace("±", shared[2] + "±") + shared[2]
    if bracketed := _BRACKETED.fullmatch(text):
        mean, space, sd = bracketed.groups()
        if sd.endswith("%") and not mean.endswith("%"):
            return "", ""  # A gap, or a share of runs, which could change what the mean says.
        # In 1.234(5), the 5 may count in the last digit. The mean is the same either way.
        concise = not space and sd.isdecimal() and sd != "0" and not mean.isdecimal()
        return mean, "" if concise else sd
    mean, _, sd = text.partition("±")
    return mean + "%" * (sd.endswith("%") and not mean.endswith("%")), sd


def _normal(cell: str) -> str:
    # Not NFKC, which would read 10² as 102.
    text = " ".join((cell if cell.isascii() else cell.translate(_TO_ASCII)).lower().split())
    # The two ways in which a number is forced to be text: '1.5 and ="1.5".
    if text.startswith('="') and text.endswith('"'):
        text = text[2:-1]
    return text.removeprefix("'")
