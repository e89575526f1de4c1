"""Which rows are headers, titles and remarks, and which are data."""

import re

from engine.tables.grids import Grid, is_number
from engine.tables.stamps import looks_like_date
from engine.tables.table import key_of

_DIGIT_FIRST = re.compile(r"\W?\d")
_UNIT = re.compile(
    r"(?:[kmg]?(?:wh?|varh?|va|v|a)|(?:[a-z]{1,5}_)?[km]wh|(?:deg_?)?[cfk]|m_s|km_h|mph|kn|w_m2|pu|ohms?|utc|mm|hpa|"
    r"eur|usd|gbp|dollar|k?g|[kc]?m|s|h|min|iso_?8601|)"
)


def named_header(head: list[list[str]], expected: set[str]) -> tuple[int, int]:
    matches = [len(expected & set(map(key_of, row))) for row in head]
    if max(matches):
        # A one-word title may equal a column's name: on a tie the fuller row is the header.
        return max(range(len(head)), key=lambda at: (matches[at], sum(map(bool, head[at])) > 1, -at)), max(matches)
    return next((at for at, row in enumerate(head) if sum(map(bool, row)) > 1), 0), 0


def dated_header(head: list[list[str]], lines: list[int]) -> tuple[int, int]:
    """The row of names above the first real run of dated rows (-1 if they have none), and that run's length."""
    runs, current = {-1: 0}, -1
    for at, row in enumerate(head[:-1]):  # a column for each hour, and the day above them
        if counts_periods([cell for cell in row[1:] if cell]) and not (_is_dated(row) or _is_dated(head[at + 1])):
            return at, 1
    if len(head[0]) > 12 and all(map(looks_like_date, head[0][1:13])) and not looks_like_date(head[0][0]):
        return -1, 1  # times across the top
    dated = [_is_dated(row) for row in head]
    if sum(dated) < len(head) / 10:  # the year, month and day may stand apart, or as a spreadsheet's count of days
        dated = [is_dated or _is_numeric(row) for is_dated, row in zip(dated, head, strict=True)]
    for at, row in enumerate(head):
        # Text in the thick of a table is a bad row, not a new header.
        inside = runs[current] and dated[at - 1] and lines[at] == lines[at - 1] + 1 and len(row) == len(head[at - 1])
        if is_header(row) and not (inside and current >= 0 and looks_like_date(head[at - 1][0])):
            current, runs[at] = at, 0
        elif dated[at] and (current >= 0 or runs[-1] == at):
            runs[current] += 1
    longest = max(runs.values())
    if not longest:
        return max((at for at in runs if at >= 0), key=lambda at: sum(map(bool, head[at])), default=0), 0
    at = next((at for at, run in runs.items() if run >= 4), max(at for at, run in runs.items() if run == longest))
    # Of several rows of text in a row, a narrower one below the header is a remark.
    while at - 1 in runs and at > 0 and not is_units(head[at]) and _width(head[at]) < _width(head[at + 1]):
        if _width(head[at - 1]) < _width(head[at + 1]):
            break
        at -= 1
    return at, longest


def _width(row: list[str]) -> int:
    return max(number for number, cell in enumerate(row, 1) if cell)


def is_header(row: list[str]) -> bool:
    filled = [cell for cell in row if cell]
    if len(filled) == 1 and not row[0]:  # above an unnamed index, or a unit under its name
        return is_units(row) or (len(row) == 2 and not is_number(filled[0]) and not looks_like_date(filled[0]))
    if not row[0] and counts_periods(filled):
        return True
    numbers = [cell for cell in filled if is_number(cell)]
    counts_hours = len(numbers) >= 23 and numbers[-23:] == sorted(set(numbers[-23:]), key=lambda n: (len(n), n))
    if len(filled) < 2 or is_number(filled[0]) or (numbers and not counts_hours):
        return False
    return not any(map(looks_like_date, filled))


def _is_dated(row: list[str]) -> bool:
    filled = [cell for cell in row if cell]
    if looks_like_date(filled[0]):
        return True
    dates, numbers = sum(map(looks_like_date, filled)), sum(map(is_number, filled))
    return dates > 0 and dates + numbers > 1


def _is_numeric(row: list[str]) -> bool:
    return sum(map(is_number, row)) > max(1, sum(map(bool, row)) / 2)


def is_units(row: list[str]) -> bool:
    """Whether the row gives units or formats, not names."""
    filled = [cell for cell in row if cell]
    units = [_UNIT.fullmatch(key_of(cell)) or re.match(r"[\[(]|(?i:yyyy|dd|hh)\W", cell) for cell in filled]
    return all(units) or (sum(map(bool, units)) > len(filled) / 2 and len(set(filled)) < len(filled))


def is_remark(row: list[str]) -> bool:
    return " " in row[0] and not any(row[1:]) and not looks_like_date(row[0])


def later_headers(grid: Grid, first: int) -> list[int]:
    """The first header again, or other names above dated rows and after a break in the table."""
    rows, found = grid.rows, []
    for at in range(first + 2, len(rows) - 1):
        row = rows[at]
        if row == rows[first]:
            found.append(at)
        elif (
            not row[0][:1].isdecimal()
            and not any(map(_DIGIT_FIRST.match, row))
            and is_header(row)
            and _is_dated(rows[at + 1])
        ):
            apart = grid.lines[at] > grid.lines[at - 1] + 1 or is_title(rows[at - 1])
            if apart or len(set(row) & set(rows[first]) - {""}) > 0:
                found.append(at)
    return found


def is_title(row: list[str]) -> bool:
    """Words, or a label with its value: nothing that could be a row of a series."""
    filled = [cell for cell in row if cell]
    data = [is_number(cell) or looks_like_date(cell) or bool(re.match(r"\d\d?:\d\d", cell)) for cell in filled]
    return not any(data) or (len(filled) <= 2 and not data[0])


def counts_periods(cells: list[str]) -> bool:
    """Whether these are the numbers of a day's hours, half hours or quarters."""
    counted = [str(number) for number in range(len(cells) + 1)]
    quarters = [f"H{number // 4 + 1}Q{number % 4 + 1}" for number in range(len(cells))]
    return len(cells) >= 23 and cells in (counted[1:], counted[:-1], quarters)
