"""What a calibration found. Nothing in it is written to the site until it is accepted."""

from engine.records import Record


class Interval(Record):
    """A best value, and the range that holds the truth nine times in ten."""

    value: float
    low: float
    high: float


class Setting(Record):
    key: str
    meaning: str
    now: float
    fitted: Interval


class Comparison(Record):
    """Foreseen against seen. `now` and `fitted` have the range in which chance would put what is seen."""

    what: str
    unit: str
    hours: float | None = None
    seen: float
    now: Interval
    fitted: Interval


class Calibration(Record):
    basis: str
    """What it rests on, in a sentence."""
    settings: tuple[Setting, ...]
    comparisons: tuple[Comparison, ...]
    notes: tuple[str, ...]

    @property
    def overrides(self) -> dict[str, object]:
        return {one.key: one.fitted.value for one in self.settings}
