"""What is valid in a site's tables, and may still not be what was meant. `check` and every plan say it."""

from collections.abc import Iterator

from engine.assets.generator.tanks import consumption, fuel_curve
from engine.records import Finding
from engine.site.lost_load import PER_EURO
from engine.site.schema import Site
from engine.site.settings import Settings
from engine.words import amount, count, listed

# Nearer the equator, or flatter, a panel that faces the pole loses little.
POLE_LATITUDE_DEG, POLE_TILT_DEG, POLE_WITHIN_DEG = 15, 10, 45
# A litre of diesel holds 10 kWh, so less than this would be an engine of over 59%. Other fuels hold less.
LEAST_LITRES_PER_KWH = 0.17
# In euros. Under these, a figure per MWh is likelier one per kWh. A market's fee can truly be about 1.
LEAST_PER_MWH = {"price_per_mwh": 2.0, "export_price_per_mwh": 1.0, "import_adder_per_mwh": 0.5}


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


def about_tariff(settings: Settings) -> Iterator[Finding]:
    tariff, per_euro = settings.tariff, PER_EURO.get(settings.currency.upper(), 1.0)
    given = [(f"tariff.{key}", getattr(tariff, key), least) for key, least in LEAST_PER_MWH.items()]
    for number, period in enumerate(tariff.periods, 1):
        name = period.name or f"period {number}"
        given += [(f"{key} of {name}", getattr(period, key), least) for key, least in LEAST_PER_MWH.items()]
        given += [(f"a tier of {name}", price, LEAST_PER_MWH["price_per_mwh"]) for _, price in period.tiers]
    if low := [f"{key} is {price:g}" for key, price, least in given if price and abs(price) < least * per_euro]:
        yield Finding(
            code="prices_size",
            severity="warning",
            cause=f"In site.toml, {listed(low)}. That looks like {settings.currency} per kWh, and is read as per MWh.",
            consequence="If so, that part of the price is taken to be a thousandth of what it is.",
            action="Multiply a price per kWh by 1,000.",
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
        if figures and figures[1.0] < LEAST_LITRES_PER_KWH * unit.p_max_kw:
            yield Finding(
                code="consumption_too_low",
                severity="warning",
                cause=f"{unit.name} is said to make {amount(unit.p_max_kw, 'kW')} from {amount(figures[1.0], 'L')} an "
                "hour, which no engine can. A diesel burns about 0.3 L for each kWh.",
                consequence="Its fuel will run out far sooner than shown.",
                action="Check the maker's figures in generators.csv: are they gallons, or for a smaller unit?",
                subjects=(unit.name,),
            )
        elif tank and tank.unit != "kwh" and len(figures) < 2:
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
    if unloaded := [unit.name for unit in site.generators if unit.must_run_start is not None and not unit.duty_kw]:
        yield Finding(
            code="must_run_unloaded",
            severity="warning",
            cause=f"No least output is given for the hours in which {listed(unloaded)} must run.",
            consequence="A plan may then have it running at 0 kW, which makes no heat.",
            action="Give must_run_kw in generators.csv.",
            subjects=tuple(unloaded),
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
