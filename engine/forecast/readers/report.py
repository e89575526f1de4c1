"""A reading as `daybreak inspect` prints it."""

import pandas as pd

from engine.forecast.readers.reading import Reading

_TIME = "%Y-%m-%dT%H:%M:%SZ"
_SHOWN_GAPS = 5


def to_csv(reading: Reading) -> str:
    """The plain layout, which reads back to the same values."""
    frame = reading.frame.copy()
    for column in frame:
        cells = frame[column]
        if isinstance(cells.dtype, pd.DatetimeTZDtype):
            frame[column] = cells.dt.tz_localize(None).to_numpy().astype("datetime64[s]").astype(str)
            frame[column] += "Z"
        elif column == "weather_code":
            frame[column] = cells.round().astype("Int64")
        elif pd.api.types.is_float_dtype(cells):
            frame[column] = cells.round(6) + 0.0
        elif isinstance(cells.dtype, pd.StringDtype):
            # Text from a file stays text in a spreadsheet, and sends no control codes to a terminal.
            cells = cells.str.replace(r"[\x00-\x1f\x7f]", " ", regex=True)
            frame[column] = cells.str.replace(r"^([=+@-])", r"'\1", regex=True)
    return frame.to_csv(index=False, lineterminator="\n")


def describe(reading: Reading) -> str:
    """How the file was read, one fact a line."""
    frame = reading.frame
    facts = {"Layout": reading.layout, "Rows": f"{len(frame):,}"}
    if len(frame):
        first = frame.iloc[:, 0]
        last = first + reading.durations if "time" in frame else frame.iloc[:, 1]
        facts["Covers"] = f"{first.min():{_TIME}} to {last.max():{_TIME}}"
    if reading.step is not None:
        minutes = sorted({length.total_seconds() / 60 for length in reading.durations.unique()})
        listed = " and ".join(f"{length:g}" for length in minutes[:4])
        facts["Step"] = f"{listed if len(minutes) <= 4 else f'uneven, {minutes[0]:.3g} to {minutes[-1]:g}'} minutes"
    facts |= {"Unit": reading.unit, "Currency": reading.currency or "", "Time zone": reading.timezone}
    if reading.step is not None:
        shown = [f"{start:{_TIME}} to {end:{_TIME}}" for start, end in reading.gaps[:_SHOWN_GAPS]]
        hours = sum((end - start).total_seconds() for start, end in reading.gaps) / 3600
        more = ", ..." if len(reading.gaps) > _SHOWN_GAPS else ""
        facts["Gaps"] = f"{len(reading.gaps):,}, {hours:,g} h in all: {', '.join(shown)}{more}" if shown else "none"
    lines = [f"{label}: {text}" for label, text in facts.items() if text]
    lines += [f"Note: {note}" for note in reading.notes] + [f"Warning: {text}" for text in reading.warnings]
    return "\n".join("".join(c if c.isprintable() else " " for c in line) for line in lines)
