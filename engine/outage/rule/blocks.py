"""From a level, the number of blocks of load that are on, to power and back."""

from engine.outage.rule.records import SLACK_KW, Records, Work, compiled

# The bits of a whole number mark the blocks that are passed over.
MOST_PASSED = 62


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
def pass_over(work: Work, before: int, now_kw: float, lasting_kw: float, count: int) -> None:
    """Of the first `count` blocks, leave out each that this power cannot carry, so that smaller ones are served.

    One that was left out `before` comes back only if it can stay on.
    """
    now, blocks, passed = work.now[0], work.blocks, 0
    if before or (now.critical_kw if count == now.critical else now.all_kw) > now_kw + SLACK_KW:
        taken = 0.0
        for i in range(min(count, MOST_PASSED)):
            block, was_out = blocks[i], before >> i & 1
            too_big = taken + block.own_kw > now_kw + SLACK_KW or (
                was_out and taken + block.own_dwell_kw > lasting_kw + SLACK_KW
            )
            if too_big and not block.continuous:
                passed |= 1 << i
            else:
                taken += block.own_kw
    leave_out(work, passed)


@compiled
def leave_out(work: Work, passed: int) -> None:
    """The blocks that these bits mark count as nothing."""
    now, blocks = work.now[0], work.blocks
    if passed != now.passed_over:
        now.passed_over = passed
        for i in range(len(blocks) - 1):
            block, after, kept = blocks[i], blocks[i + 1], 1 - (passed >> min(i, MOST_PASSED) & 1)
            block.kw, block.kvar = block.own_kw * kept, block.own_kvar * kept
            after.total_kw, after.total_kvar = block.total_kw + block.kw, block.total_kvar + block.kvar
            after.dwell_kw = block.dwell_kw + block.own_dwell_kw * kept


@compiled
def covering(blocks: Records, kw: float) -> float:
    """The lowest level that draws this power."""
    for i in range(len(blocks) - 1):
        if blocks[i + 1].total_kw >= kw - SLACK_KW:
            return i + min((kw - blocks[i].total_kw) / blocks[i].kw, 1.0) if blocks[i].continuous else i + 1.0
    return len(blocks) - 1.0
