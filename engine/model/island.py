"""The grid-forming rule for an island that only generators can lead: it is dark unless one of them runs."""

import numpy as np

from engine.model.assets.generator import unready
from engine.model.day import Setting
from engine.model.program import Program, Rows


def forming_rows(program: Program, setting: Setting) -> list[Rows]:
    """These follow the island's shape, which differs from case to case, so the step's template cannot hold them."""
    day, rows = setting.day, []
    site, network, delay = day.site, day.network, unready(setting)
    supplies = {
        "renewable_kw": network.buses_of(site.renewables),
        "store_discharge_kw": network.buses_of(site.storage),
        "stay_discharge_kw": network.buses_of(day.stays.hubs)[day.stays.hub],
        "generator_kw": network.buses_of(site.generators),
    }
    # The same in every case of a plan, so that only bounds tell the cases apart.
    headroom = max(2.0, float(np.ceil(setting.case.load_scale.max())))
    for step, parts in enumerate(setting.topology.parts):
        for part in (part for part in parts if part.needs_generator):
            leaders = [site.generators.index(unit) for unit in part.formers]
            on, was_on = program.columns("on")[step, leaders], program.start_columns("on")[leaders]
            most = headroom * np.maximum(day.load_kw[setting.case.start + step, part.buses], 0).sum()
            for name, load in (("critical_shed_kw", setting.critical_kw), ("ordinary_shed_kw", setting.ordinary_kw)):
                shed, wanted = program.columns(name)[step, part.buses], load[step, part.buses].sum()
                # A branch's commitment is relaxed, and only the exact load makes it burn all its idle fuel.
                values = np.r_[np.ones(len(shed)), np.full(len(on), wanted if setting.case.outage else most)]
                rows.append(Rows.of(np.r_[shed, on], values, wanted, np.inf, program.width))
                if wait := delay[step, leaders].min():
                    rows.append(Rows.of(np.r_[shed, was_on], values, wanted * wait, np.inf, program.width))
            fed = np.concatenate(
                [program.columns(name)[step, np.isin(at, part.buses)] for name, at in supplies.items()]
            )
            values = np.r_[np.ones(len(fed)), np.full(len(on), -day.ceiling_kw)]
            rows.append(Rows.of(np.r_[fed, on], values, -np.inf, 0, program.width))
    return rows
