"""Read a number as a spreadsheet of any locale writes it."""

import re

_DASHES = str.maketrans(dict.fromkeys("\u2010\u2011\u2012\u2013\u2014\u2212\ufe63", "-"))
_FULL_WIDTH = {code: code - 0xFEE0 for code in range(0xFF01, 0xFF5F)}
_MISSING = {"", "-", "--", "---", "na", "n/a", "n.a.", "#n/a", "nan", "null", "none", "?"}


def _pattern(decimal: str, grouping: str) -> re.Pattern[str]:
    # Indian digit groups hold two digits, except the last.
    grouped = rf"(?!0)\d{{1,3}}(?:[{grouping} '\u2019]\d{{2}})*(?:[{grouping} '\u2019]\d{{3}})+"
    return re.compile(
        rf"(?P<sign>[+-]?) ?(?=[{decimal}]?\d)(?P<whole>{grouped}|\d*)"
        rf"(?:[{decimal}](?P<fraction>\d*))?"
        r"(?:e ?(?P<power_sign>[+-]?) ?(?P<power>\d{1,4}))?(?P<percent> ?%)?"
    )


_PATTERNS = {".": _pattern(".", ","), ",": _pattern(",", ".")}


def is_missing(cell: str) -> bool:
    """Whether the cell is empty or a usual mark for "no result"."""
    return _normal(cell) in _MISSING


def readings(cell: str) -> dict[str, float]:
    """The cell's value under each decimal mark that can read it: none for text, two for 1,234."""
    text = _normal(cell)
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


def _normal(cell: str) -> str:
    # Not NFKC, which would read 10² as 102.
    text = " ".join(cell.translate(_DASHES | _FULL_WIDTH).lower().split())
    # The two ways in which a number is forced to be text: '1.5 and ="1.5".
    return re.sub(r'^="(.*)"$', r"\1", text).removeprefix("'")
