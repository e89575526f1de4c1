"""Several blocks of rows under their own headers: parts of one series, or several series to choose from."""

import re
from dataclasses import dataclass, field
from functools import cached_property

from engine.errors import refuse
from engine.tables.grids import Grid, is_number
from engine.tables.questions import ask
from engine.tables.stamps import looks_like_date
from engine.tables.table import key_of, quoted

_CALENDAR = re.compile(
    r"jan(uar[yi]?)?|feb(ruar[yi]?)?|mar(ch|z)?|apr(il)?|ma[yi]|jun[ei]?|jul[yi]?|aug(ust)?|sept?(ember)?|"
    r"o[ck]t(ober)?|nov(ember)?|de[cz](ember)?|(mon|tues|wednes|thurs|fri|satur|sun)?days?|page|of|total|sum|continued"
)
_METER = re.compile(r"(?i)\b(meter|z[äa]hler|compteur|ean|mpan|nmi|serial|account|site|building)\D{0,12}\d+(?![\d./-])")
_MOST_SERIES = 200


def lasting_words(text: str) -> set[str]:
    """Without what changes from day to day or page to page."""
    return {word for word in re.findall(r"[^\W\d_]+", key_of(text)) if not _CALENDAR.fullmatch(word)}


@dataclass(frozen=True)
class Block:
    grid: Grid
    titles: list[str]
    preamble: list[list[str]]
    rows: list[list[str]]
    lines: list[int]
    rank: int
    notes: list[str]
    footer: list[list[str]]

    @cached_property
    def words(self) -> set[str]:
        """Of the lines above the header."""
        return lasting_words(" ".join(map(" ".join, self.preamble)))

    @cached_property
    def by_time(self) -> dict[tuple[str, ...], list[str]]:
        first = self.rows[0] if self.rows else []
        places = [at for at, cell in enumerate(first) if looks_like_date(cell) or re.match(r"\d\d?:\d\d", cell)]
        if len(places) == 1 and ":" not in first[places[0]] and len(first) > places[0] + 2:
            places.append(places[0] + 1)  # the number of the hour
        return {tuple(row[at] for at in places): row for row in self.rows}


@dataclass
class _Series:
    blocks: list[Block] = field(default_factory=list)
    by_time: dict[tuple[str, ...], list[str]] = field(default_factory=dict)

    def shared(self, block: Block) -> list[tuple[str, ...]]:
        """The times that both have, if that is most of either's."""
        times = [time for time in block.by_time if time in self.by_time]
        return times if len(times) > min(len(block.by_time), len(self.by_time)) / 2 else []

    def goes_on_in(self, block: Block) -> bool:
        first = self.blocks[0]
        if list(map(key_of, block.titles)) != list(map(key_of, first.titles)) or not block.words <= first.words:
            return False
        return all(self.by_time[time] == block.by_time[time] for time in self.shared(block))


def one_series(blocks: list[Block], select: str, name: str) -> tuple[list[Block], str]:
    """The blocks of the series that is meant, and the part of `select` that chose it."""
    if len(blocks) == 1:
        return blocks, ""
    series: list[_Series] = []
    for block in (block for block in blocks if block.rows):
        fitting = [one for one in series if one.goes_on_in(block)]
        home = min(fitting, key=lambda one: one.blocks[0].words != block.words, default=None)
        if home is None:
            series.append(home := _Series())
        if len(series) > _MOST_SERIES:
            raise refuse(f"The file holds over {_MOST_SERIES} tables", "Export only the series you need", name)
        home.blocks.append(block)
        home.by_time |= block.by_time
    for one in series:
        _name_meters(one.blocks)
    if len(series) < 2:
        return series[0].blocks if series else blocks[:1], ""
    heads = [one.blocks[0] for one in series]
    texts = [[" ".join(filter(None, row)) for row in (*head.preamble, head.titles)] for head in heads]
    for part in (select, *map(str.strip, select.split(","))):
        if (number := _named(part, texts)) is not None:
            return series[number].blocks, part
    rivals = [
        head
        for head in heads[1:]
        if head.titles == heads[0].titles or (len(head.titles) == len(heads[0].titles) and series[0].shared(head))
    ]
    if not rivals:
        heads[0].notes.extend(
            f"Another table starts at row {head.lines[0]} and was left out (--select 'block {number}')."
            for number, head in enumerate(heads[1:6], 2)
        )
        return series[0].blocks, ""
    choices = "; ".join(_described(number, series[number], texts) for number in range(min(len(series), 12)))
    remedy = f"Choose one with --select, by its number or a word of its title: {choices}"
    raise ask(refuse(f"The file holds {len(series)} blocks, each under its own header", remedy, name), select="block 1")


def other_remarks(best: Block, joined: list[Block]) -> list[str]:
    """Joined sheets are all read by the lines above one of them, which is wrong if another names its own unit."""

    def marks(block: Block) -> set[str]:
        text = " ".join(map(" ".join, block.preamble))
        return block.words | set(re.findall(r"(?:UTC|GMT) ?[-+][\d:]+", text)) | {m[0] for m in _METER.finditer(text)}

    own = marks(best)
    return [
        f"The lines above the table in {block.grid.label} differ from those in {best.grid.label}, by which all was "
        "read. If they name another unit, zone or meter, choose one sheet with --select."
        for block in joined
        if block.grid is not best.grid and marks(block) - own
    ][:1]


def _name_meters(blocks: list[Block]) -> None:
    """One meter may have replaced another, or they may be two loads."""
    lines = (" ".join(filter(None, row))[:200] for block in blocks for row in block.preamble)
    firsts = {line for row in blocks[0].preamble if _METER.search(line := " ".join(filter(None, row))[:200])}
    meters = list(dict.fromkeys(found[0] for line in lines if (found := _METER.search(line))))
    if len(meters) > max(len(firsts), 1):
        blocks[0].notes.append(
            f"The blocks of {', '.join(map(quoted, meters[:5]))} follow one another and were joined."
        )


def _named(part: str, texts: list[list[str]]) -> int | None:
    """The block of that number, or the one that has these words nearest above its rows."""
    wanted = key_of(part)
    if (found := re.fullmatch(r"(?:block_?|table_?)?(\d{1,3})", wanted)) and 0 < int(found[1]) <= len(texts):
        return int(found[1]) - 1
    distances = {
        number: min(near)
        for number, lines in enumerate(texts)
        if wanted and (near := [far for far, line in enumerate(lines[::-1]) if f"_{wanted}_" in f"_{key_of(line)}_"])
    }
    nearest = [number for number, far in distances.items() if far == min(distances.values())]
    return nearest[0] if len(nearest) == 1 else None


def _described(number: int, series: _Series, texts: list[list[str]]) -> str:
    """With the last line that tells it from the others, and the range of its values, since titles are often alike."""
    own = [line for line in texts[number] if not all(line in other for other in texts)]
    own = own if any(line not in texts[0] for other in texts for line in other) else []
    rows = series.blocks[0].rows
    column = next((at for at in range(len(rows[0]))[::-1] if is_number(rows[0][at])), None)
    cells = [] if column is None else [row[column] for row in rows if re.fullmatch(r"-?\d+[.,]?\d*", row[column])]
    cells.sort(key=lambda cell: float(cell.replace(",", ".")))
    facts = [*map(quoted, own[-1:]), f"from row {series.blocks[0].lines[0]}"]
    facts += [f"values {cells[0]} to {cells[-1]}"] if cells else []
    return f"'block {number + 1}' ({', '.join(facts)})"
