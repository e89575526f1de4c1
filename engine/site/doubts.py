"""What is valid in a site's tables, and may still not be what was meant. `check` and every plan say it."""

from collections.abc import Iterator

from engine.assets.generator.tanks import consumption, fuel_curve
from engine.records import Finding
from engine.site.schema import Site
from engine.words import amount, count, listed

# Nearer the equator, or flatter, a panel that faces the pole loses little.
POLE_LATITUDE_DEG, POLE_TILT_DEG, POLE_WITHIN_DEG = 15, 10, 45


def about_columns(site: Site) -> Iterator[Finding]:
    for problem in site.passed_over:
        title = problem.place.removeprefix("column ")
        yield Finding(
            code="column_passed_over",
            severity="warning",
            cause=f"Daybreak does not read the column {title} of {problem.file}.",
            consequence="What it says has no effect on any plan.",
            action=f"{problem.remedy}.",
            subjects=(problem.file, title),
        )


def about_fuel(site: Site) -> Iterator[Finding]:
    if endless := [unit.name for unit in site.generators if not site.tanks.of(unit.name)]:
        yield Finding(
            code="fuel_unlimited",
            severity="info",
            cause=f"The fuel of {listed(endless)} is taken as unlimited, as on a gas main.",
            consequence="If it comes from a tank, survival is shorter than shown.",
            action="For a tank, give fuel_litres, fuel_gallons or fuel_kwh in generators.csv.",
            subjects=tuple(endless),
        )
    for unit in site.generators:
        tank, figures = site.tanks.of(unit.name), consumption(unit)
        if tank and tank.unit != "kwh" and len(figures) < 2:
            idle, per_kwh = fuel_curve(unit)
            half, full = (
                amount((idle + per_kwh * unit.p_max_kw * share) * tank.kwh_per_litre / tank.kwh_per_unit, tank.symbol)
                for share in (0.5, 1)
            )
            assumed = f"{half} an hour at half load" + f" and {full} at full load" * (not figures)
            yield Finding(
                code="consumption_assumed",
                severity="info" if figures else "warning",
                cause=f"{unit.name} is taken to burn {assumed}, as a typical diesel would.",
                consequence="If it burns more, as on petrol or propane, survival is shorter than shown.",
                action=f"Give the maker's full_load_{tank.unit}_per_h and half_load_{tank.unit}_per_h.",
                subjects=(unit.name,),
            )


def about_equipment(site: Site) -> Iterator[Finding]:
    yield from about_fuel(site)
    latitude = site.settings.latitude
    pole = 0 if latitude > 0 else 180
    away = [
        array.name
        for array in site.pv
        if abs((array.azimuth_deg - pole + 180) % 360 - 180) < POLE_WITHIN_DEG and array.tilt_deg > POLE_TILT_DEG
    ]
    if away and abs(latitude) > POLE_LATITUDE_DEG:
        yield Finding(
            code="pv_faces_pole",
            severity="info",
            cause=f"{count(len(away), 'PV array')} with the back to the midday sun: {listed(away)}.",
            consequence="Little output is planned, above all in winter.",
            action="azimuth_deg runs clockwise from north. Leave it empty for panels that face the equator.",
            subjects=tuple(away),
        )
    ruled = [
        unit.name
        for unit in site.generators
        if (unit.permitted_start, unit.permitted_hours_per_year, unit.must_run_start) != (None, None, None)
        or ((tank := site.tanks.named.get(unit.name)) and tank.floor_kwh)
    ]
    if ruled and not site.has_grid:
        yield Finding(
            code="rules_need_grid",
            severity="warning",
            cause="Permitted hours, must-run hours and a floor of fuel hold only on the grid, and the site has none.",
            consequence=f"They have no effect on {listed(ruled)}.",
            action="Remove them. For hours in which a unit must be off, enter outages of it.",
            subjects=tuple(ruled),
        )
