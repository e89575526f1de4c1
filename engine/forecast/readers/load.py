"""Load: the import registers of a meter added up, as power, with its export kept apart."""

import re
from dataclasses import replace
from functools import partial

import numpy as np
import pandas as pd

from engine.arrays import runs
from engine.forecast.readers import counters, silences, units
from engine.forecast.readers.beside import doubt_multiplier, doubt_starts
from engine.forecast.readers.directions import import_kw
from engine.forecast.readers.intervals import any_value
from engine.forecast.readers.layouts import Layout
from engine.forecast.readers.lengths import HOUR
from engine.forecast.readers.load_columns import LoadColumns, load_columns
from engine.forecast.readers.measures import measure
from engine.forecast.readers.quantities import say_columns, scaled
from engine.forecast.readers.reading import Job, Reading, listing
from engine.forecast.readers.registers import added, is_phase, take_turns, tariff
from engine.forecast.readers.rhythms import dead_end, slumps
from engine.forecast.readers.subjects import doubt_load_names, names_of
from engine.forecast.readers.time_columns import TimeColumns
from engine.forecast.readers.timeline import Series, edges, read_series
from engine.forecast.readers.units import Unit
from engine.tables import Table, key_of
from engine.tables.table import quoted

NET_OF_GENERATION = "the meter may show load net of the site's generation."
_EXAMPLES = ("kWh per interval", "kWh total", "kW", "W", "MW")
_TOTAL = r"cumul|register|zahlerstand|meterstand|counter|odometer"
_SELDOM = 0.2
_NAMED_STRETCHES = 3


def read_load(table: Table, when: TimeColumns, names: list[str], layout: Layout, job: Job) -> Reading:
    table, chosen = load_columns(table, when, names, layout, job)
    say_columns(table, when, chosen.imports, layout, job)
    values, sizes = _values(table, chosen, layout, job)
    unit = sizes[chosen.imports[0]]
    doubt_load_names(table, chosen.imports, unit, job)
    said = key_of(job.options.unit or "")
    if re.search("total|cumul", said) and not unit.per_interval:
        raise job.refuse(f"A running total is energy, not {unit.label}", f"Give --unit '{unit.label}h total'")
    exports = [key for key in chosen.exports if key in values]
    values = values.where(any_value(values[chosen.imports + exports]))
    series = read_series(table, when, values, layout, job, sampled=not unit.per_interval)
    doubt_multiplier(table, when, series, job)
    silent = table.frame.loc[series.frame.index, list(values)].eq("")
    if layout.on_change:
        own, times = series.frame[list(values)], series.frame["time"]
        series.frame[list(values)] = silences.held(own, silent, times, are_totals=unit.per_interval)
    is_total = unit.per_interval and _is_total(series, chosen, unit, job)
    if is_total:
        series = _rises(series, [key for key in values if sizes[key].per_interval], job)
    elif unit.per_interval and not series.is_regular:
        cause = "The rows come at uneven times, so it is not known how long each took to use its energy"
        raise job.refuse(cause, "Export even intervals, the start and end of each, or a total (--unit 'kWh total')")
    hours = series.durations / HOUR
    parts = pd.DataFrame(
        {key: series.frame[key] / (hours if sizes[key].per_interval and not is_total else 1) for key in values}
    )
    tell = partial(_tell, series, job)
    if len(chosen.imports) > 1 and not take_turns(parts[chosen.imports]):
        exporting = parts[exports].gt(0).any(axis=1).to_numpy()
        for key in chosen.imports:  # a phase or a circuit with a fault would be hidden in the sum
            own = parts[key].to_numpy()
            if unit.per_interval and (own == 0).mean() < _SELDOM:
                own = counters.thawed(own, hours.to_numpy(), exporting, is_total, tell)
                parts[key] = own = _without_dead_end(own, hours.to_numpy(), exporting, tell) if is_total else own
            _doubt_part(table.title(key), np.where(exporting, np.nan, own), hours.to_numpy(), tell)
    frame = _added_up(series, parts, chosen.imports, exports, is_total, job)
    export_kw = frame["export_kw"].to_numpy()
    load_kw = import_kw(frame["load_kw"].to_numpy(), export_kw, chosen.title, job)
    if layout.on_change:
        unheard = silences.unheard(parts[chosen.imports + exports], silent, hours.to_numpy(), chosen.imports)
        tell(unheard, "A sensor is silent {}, and no other counts in its place. That time was left out.")
        load_kw = np.where(unheard, np.nan, load_kw)
    if unit.per_interval and not is_total:
        doubt_starts(table, when, series, chosen.imports[0], job)
        starts = ((series.frame["time"] - series.frame["time"].iloc[0]) / HOUR).to_numpy()
        load_kw = counters.without_backlogs(load_kw, starts, hours.to_numpy(), tell)
    if unit.per_interval:
        load_kw = counters.thawed(load_kw, hours.to_numpy(), export_kw > 0, is_total, tell)
        if np.isnan(load_kw).all() and frame["load_kw"].notna().any():
            cause = "The meter moves too seldom to say anything of the hours within a day"
            raise job.refuse(cause, "Export readings that are renewed at least every hour")
        load_kw = counters.without_jumps(load_kw, tell)
    stuck = counters.stuck(load_kw, hours.to_numpy()) & ~(export_kw > 0)
    # A flat end to a plain file may be its writer's own forecast.
    is_kept = layout.plain and stuck[-1]
    tell(
        stuck, f"The value never changes {{}}, as if the meter were stuck. It was {'kept' if is_kept else 'left out'}."
    )
    if not layout.plain:
        load_kw = _without_dead_end(np.where(stuck, np.nan, load_kw), hours.to_numpy(), export_kw > 0, tell)
    frame["load_kw"] = load_kw if is_kept else np.where(stuck, np.nan, load_kw)
    _doubt_rests(np.where(stuck, np.nan, load_kw), export_kw, hours.to_numpy(), table, chosen, tell)
    frame = frame.assign(**{name: parts[key] for name, key in chosen.others.items()})
    if not (known := frame["load_kw"].notna()).any():
        cause = "The running total has no two readings in a row that rise" if is_total else "No row holds a load"
        raise job.refuse(cause, "Check the file and --unit")
    unnamed = edges(known)
    for start, end in job.named if unnamed.any() else ():
        unnamed &= ~series.frame["time"].between(start, end, inclusive="left").to_numpy()
    tell(unnamed, "No load could be read {}, though the file covers that time.")
    frame = frame[known].dropna(axis=1, how="all")
    if "export_kw" in frame and (frame["export_kw"].to_numpy() > 0).any():
        job.notes.append(f"Export, from {' + '.join(map(table.title, exports))}, is kept apart as export_kw.")
    else:
        frame = frame.drop(columns="export_kw", errors="ignore")
        if exports:
            remarks = job.warnings if frame["load_kw"].eq(0).mean() > 0.02 else job.notes
            remarks.append(f"{listing(map(table.title, exports))} never shows any export, as if there were no sensor.")
    if count := (frame["load_kw"] < 0).sum():
        job.warnings.append(f"{count:,} values are negative: {NET_OF_GENERATION}")
    order = dict.fromkeys(name for name in ("time", "load_kw", "load_kvar", *frame) if name in frame)
    label = f"{unit.label} total" if is_total else f"{unit.label} per interval" if unit.per_interval else unit.label
    series = replace(series, frame=frame[list(order)], durations=series.durations[known])
    return job.reading(layout.name, series.frame, table, unit=label, beside=chosen.beside, **series.facts())


def _without_dead_end(
    power_kw: np.ndarray, hours: np.ndarray, exporting: np.ndarray, tell: counters.Teller
) -> np.ndarray:
    dead = dead_end(power_kw, hours, exporting)
    tell(dead, "The meter stops counting {}, where its readings end. That time was left out.")
    return np.where(dead, np.nan, power_kw)


def _doubt_part(title: str, power_kw: np.ndarray, hours: np.ndarray, tell: counters.Teller) -> None:
    name, known = quoted(title).replace("{", "{{").replace("}", "}}"), power_kw[~np.isnan(power_kw)]
    is_dead = is_phase(title) and len(known) > 0 and not known.any()
    still = counters.stuck(power_kw, hours) | counters.dropouts(power_kw, hours, may_rest=True) | is_dead
    tell(still, f"{name} does not move {{}}. If its sensor is dead, the load is wrong then.")
    low = slumps(power_kw, hours, hours.cumsum() // 24, 0.1) & ~still
    tell(low, f"{name} is far below its usual lowest {{}}. If its clamp came off or was turned, the load is too low.")
    if (known < 0).sum() > 0.8 * len(known):
        tell(power_kw < 0, f"{name} is negative {{}}. If its clamp is the wrong way round, the load is too low.")
    if len(known) > 24 and counters.looks_like_total(known):
        tell(power_kw > 0, f"{name} only rises {{}}, like a running total, but was not read as one.")


def _doubt_rests(
    load_kw: np.ndarray,
    export_kw: np.ndarray,
    hours: np.ndarray,
    table: Table,
    chosen: LoadColumns,
    tell: counters.Teller,
) -> None:
    """Names what is kept though it may be a dead sensor's, or one register's of several."""
    unexplained = np.where(export_kw > 0, np.nan, load_kw)
    tell(
        counters.dropouts(unexplained, hours),
        "The load is nothing or never changes {}, unlike the rest of the time. That was kept, but may be a fault.",
    )
    is_part = len(chosen.imports) == 1 and any(map(tariff, names_of(table, chosen.imports[0])))
    if is_part and (unexplained == 0).mean() > _SELDOM:
        tell(unexplained == 0, "The only register is named for a tariff, and rests {}. Another may count then.")
    if (np.abs(np.diff(load_kw)) > 0).any():
        tell(counters.frozen(export_kw, hours), "The export never changes {}, as if its sensor were stuck.")


def _values(table: Table, chosen: LoadColumns, layout: Layout, job: Job) -> tuple[pd.DataFrame, dict[str, Unit]]:
    """Each column in kW or kWh, and the unit that it had."""
    used = [key for key in chosen.imports if table.frame[key].ne("").any()] or chosen.imports[:1]
    # The first example goes into the command to paste.
    sample = pd.to_numeric(table.frame[used[0]].head(500).str.replace(",", "."), errors="coerce").dropna().to_numpy()
    examples = _EXAMPLES[1::-1] + _EXAMPLES[2:] if counters.looks_like_total(sample) else _EXAMPLES
    read = partial(measure, table, layout=layout, job=job, examples=examples)
    measured = {key: read(key, units.power, given=job.options.unit) for key in used}
    chosen.imports[:], unit = used, measured[used[0]][1]
    if len({own.per_interval for _, own in measured.values()}) > 1:
        raise job.refuse("Power and energy cannot be added up", "Name columns of one kind with --select")
    for key in chosen.exports:
        is_unclear = (own := units.power(table.title(key))) and own.unclear
        measured[key] = read(key, units.power, given=job.options.unit if is_unclear else None, usual=unit)
    for name, key in chosen.others.items():
        measured[key] = read(key, units.reactive if name == "load_kvar" else units.power, given=None, usual=unit)
    values = pd.DataFrame({key: scaled(table, key, *measured[key]) for key in measured})
    return values, {key: own for key, (_, own) in measured.items()}


def _is_total(series: Series, chosen: LoadColumns, unit: Unit, job: Job) -> bool:
    """Whether the energies are a meter's running total, not each interval's own."""
    said, title = key_of(job.options.unit or ""), chosen.title
    total = np.sum([series.frame[key].ffill().to_numpy() for key in chosen.imports], axis=0)
    total = total[~np.isnan(total)]
    is_net = counters.runs_both_ways(total, series.durations.sum() / HOUR)
    does = "drift" if is_net else "climb and drop back at a fixed beat" if counters.starts_again(total) else "only rise"
    if "interval" in said:
        rise = len(total) > 12 and (np.diff(total) >= 0).mean() > 0.99 and counters.looks_like_total(total)
        if rise or does != "only rise":
            job.warnings.append(f"The values {does}, like a running total, but --unit says per interval.")
        return False
    if re.search("total|cumul", said):
        return True
    if re.search(_TOTAL, key_of(title)) and (np.diff(total) < 0).sum() <= len(total) / 5:
        return True
    # Rows at uneven times keep no beat.
    if is_net or (counters.looks_like_total(total) and (series.is_regular or does == "only rise")):
        remedy = f"Say which with --unit '{unit.label} total' or --unit '{unit.label} per interval'"
        cause = f"The values {does}, like a meter's running total"
        raise job.ask(cause, remedy, f"column {title}", unit=f"{unit.label} total")
    return False


def _rises(series: Series, keys: list[str], job: Job) -> Series:
    """The power from each reading to the next."""
    job.notes.append("The values are a running total; the load is the rise from each reading to the next.")
    # A reading belongs to its own instant, so it closes an interval that was given or moved to its start.
    times = series.frame["time"] + series.durations if job.shifted or series.has_ends else series.frame["time"]
    if len(times) < 2:
        raise job.refuse("The running total has only one reading", "Export a longer period")
    result = Series(series.frame.assign(time=times).iloc[:-1], -times.diff(-1).iloc[:-1])
    hours = ((times - times.iloc[0]) / HOUR).to_numpy()
    for key in keys:
        readings = series.frame[key].dropna().to_numpy()
        rises = np.diff(readings)
        may_fall = counters.starts_again(readings) or counters.runs_both_ways(readings, hours[-1])
        if len(rises) > 11 and not may_fall and (rises < 0).sum() > 0.6 * (rises > 0).sum() > 2:
            cause = "The values fall about as often as they rise, so they are no running total"
            raise job.refuse(cause, "If each is its own interval's energy, give --unit 'kWh per interval'")
        result.frame[key] = counters.power(hours, series.frame[key].to_numpy(), partial(_tell, result, job))
    return result


def _added_up(
    series: Series, parts: pd.DataFrame, imports: list[str], exports: list[str], is_total: bool, job: Job
) -> pd.DataFrame:
    if len(imports) == 1 and not exports:
        return pd.DataFrame({"time": series.frame["time"], "load_kw": parts[imports[0]], "export_kw": np.nan})
    own = parts[imports]
    load_kw = own.sum(axis=1, skipna=False) if is_total or len(imports) == 1 else added(own)
    export_kw = added(parts[exports].abs()) if exports else pd.Series(np.nan, parts.index)
    if is_total:
        for key in imports + exports:
            lacking = edges(parts[key].notna()) & parts.drop(columns=key).notna().any(axis=1).to_numpy()
            if key in imports:
                _tell(series, job, lacking, "An import register has no reading {}. That time was left out.")
            else:
                _tell(series, job, lacking, "An export register has no reading {}.")
    else:
        if len(imports) > 1:
            partly = own.isna().any(axis=1) & own.notna().any(axis=1)
            _tell(series, job, (partly & load_kw.isna()).to_numpy(), "A register has no value {}. That was left out.")
            if not take_turns(own):
                _tell(series, job, (partly & load_kw.notna()).to_numpy(), "A register has no value {}; taken as idle.")
        # Some meters write only the direction in which the power flowed.
        blank = own.isna().all(axis=1) & export_kw.gt(0)
        if blank.sum() > export_kw.gt(0).sum() / 4 and not (load_kw.eq(0) & export_kw.gt(0)).any():
            load_kw = load_kw.mask(blank, 0.0)
            _tell(series, job, blank.to_numpy(), "There is export but no value for import {}; taken as no import.")
    return pd.DataFrame({"time": series.frame["time"], "load_kw": load_kw, "export_kw": export_kw})


def _tell(series: Series, job: Job, rows: np.ndarray, sentence: str) -> None:
    """A warning that names the first stretches of these rows."""
    if stretches := runs(rows):
        starts, ends = series.frame["time"].array, (series.frame["time"] + series.durations).array
        named = [
            f"{starts[a]:%Y-%m-%dT%H:%MZ} to {ends[b - 1]:%Y-%m-%dT%H:%MZ}" for a, b in stretches[:_NAMED_STRETCHES]
        ]
        job.named += [(starts[a], ends[b - 1]) for a, b in stretches[:_NAMED_STRETCHES]]
        more = f" and {len(stretches) - len(named):,} more times" if len(stretches) > len(named) else ""
        job.warnings.append(sentence.format(f"from {', '.join(named)}{more}"))
