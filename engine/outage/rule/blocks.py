"""From a level, the number of blocks of load that are on, to power and back."""

from engine.outage.rule.records import SLACK_KW, Records, compiled


@compiled
def kw_at(blocks: Records, level: float) -> float:
    block = blocks[int(level)]
    return block.total_kw + block.kw * (level - int(level))


@compiled
def kvar_at(blocks: Records, level: float) -> float:
    block = blocks[int(level)]
    return block.total_kvar + block.kvar * (level - int(level))


@compiled
def within(blocks: Records, kw: float, steadily: bool) -> float:
    """The highest level that this power can serve: now, or through the next hours."""
    for i in range(len(blocks) - 1):
        low, high = (
            (blocks[i].dwell_kw, blocks[i + 1].dwell_kw) if steadily else (blocks[i].total_kw, blocks[i + 1].total_kw)
        )
        if high > kw + SLACK_KW:
            return i + max(kw - low, 0.0) / (high - low) if blocks[i].continuous and high > low else float(i)
    return len(blocks) - 1.0


@compiled
def covering(blocks: Records, kw: float) -> float:
    """The lowest level that draws this power."""
    for i in range(len(blocks) - 1):
        if blocks[i + 1].total_kw >= kw - SLACK_KW:
            return i + min((kw - blocks[i].total_kw) / blocks[i].kw, 1.0) if blocks[i].continuous else i + 1.0
    return len(blocks) - 1.0
