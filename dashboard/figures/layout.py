"""Where each bus of a radial feeder goes in a one-line diagram."""

import math
from collections import defaultdict, deque
from dataclasses import dataclass

from engine.site.equipment import Line
from engine.site.schema import Site


@dataclass(frozen=True)
class Layout:
    place: dict[str, tuple[int, int]]
    """Column (lines from the source) and row (0 is the main line)."""
    parent: dict[str, str]
    ohm: dict[str, float]
    """The electrical distance from the source."""
    tree: frozenset[str]
    """The lines that it follows. The others are ties."""


def lay_out(site: Site) -> Layout:
    """The longest path runs straight, and laterals are stacked above and below it so that none cross."""
    feeds = _spanning_tree(site)
    parent = {bus: feed[0] for bus, feed in feeds.items() if feed}
    column: dict[str, int] = {}
    ohm: dict[str, float] = {}
    children = defaultdict(list)
    for bus, feed in feeds.items():
        column[bus] = column[feed[0]] + 1 if feed else 0
        ohm[bus] = ohm[feed[0]] + math.hypot(feed[1].r_ohm, feed[1].x_ohm) if feed else 0.0
        children[parent.get(bus)].append(bus)
    reach = dict(column)
    for bus in reversed(parent):
        reach[parent[bus]] = max(reach[parent[bus]], reach[bus])

    place: dict[str, tuple[int, int]] = {}
    skyline: dict[int, dict[int, int]] = {1: defaultdict(int), -1: defaultdict(int)}

    def free_row(first: str, side: int) -> int:
        return 1 + max(skyline[side][x] for x in range(column[first] - 1, reach[first] + 1))

    # Laterals are placed from the far end back, so that each passes over those already there.
    waiting: list[tuple[str, int | None]] = [(bus, 0 if bus == site.grid_bus else -1) for bus in children[None][::-1]]
    while waiting:
        first, side = waiting.pop()
        if side is None:
            side = min((-1, 1), key=lambda choice: free_row(first, choice))
        row = free_row(first, side) if side else 0
        if side:
            skyline[side].update(dict.fromkeys(range(column[first] - 1, reach[first] + 1), row))
        chain = [first]
        while chain:
            bus = chain.pop()
            place[bus] = (column[bus], side * row)
            ranked = sorted(children[bus], key=lambda child: -reach[child])
            chain = ranked[:1]
            waiting += [(lateral, side or None) for lateral in ranked[1:]]
    return Layout(place, parent, ohm, frozenset(feed[1].line for feed in feeds.values() if feed))


def _spanning_tree(site: Site) -> dict[str, tuple[str, Line] | None]:
    """What feeds each bus, parents first. An open line is followed only to buses that no closed line reaches."""
    touching = defaultdict(list)
    for line in site.lines:
        touching[line.from_bus].append((line.to_bus, line))
        touching[line.to_bus].append((line.from_bus, line))
    feeds: dict[str, tuple[str, Line] | None] = {}
    for root in (site.grid_bus, *(bus.bus for bus in site.buses)):
        queue: deque[tuple[str, tuple[str, Line] | None]] = deque([(root, None)])
        while queue:
            bus, feed = queue.popleft()
            if bus in feeds:
                continue
            feeds[bus] = feed
            queue.extend((far, (bus, line)) for far, line in touching[bus] if line.normally_open)
            queue.extendleft(reversed([(far, (bus, line)) for far, line in touching[bus] if not line.normally_open]))
    return feeds
