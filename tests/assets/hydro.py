"""A toy kind, whole in one file: a water turbine below a pond that a stream fills."""

from typing import ClassVar

import numpy as np

from engine.arrays import column
from engine.assets.kind import Amount, Device, Kind, Size


class Turbine(Device):
    kind, plural = "hydro", "Turbines"
    rated_kw: Size
    stream_kw: Amount
    pond_kwh: Amount
    fee_per_kwh: Amount = 0.0


class Hydro(Kind):
    tables: ClassVar = {"hydro": Turbine}
    output, level, cash_terms = "hydro_kw", "pond_kwh", ("water",)

    def equations(self, m, data):
        turbines = self.devices(data.site)
        m.turbines = m.indices(len(turbines))
        m.decisions(m.turbines, "hydro_kw", "pond_kwh")
        for i, bus in enumerate(data.network.buses_of(turbines)):
            m.inject(bus, m.hydro_kw[i])

        @m.Constraint(m.turbines)
        def pond_energy_balance(m, i):
            """The pond gains the stream, and loses what the turbine takes."""
            return m.pond_kwh[i] == m.before(m.pond_kwh[i]) + (turbines[i].stream_kw - m.hydro_kw[i]) * data.hours

    def fill(self, sheet, scenario):
        data, turbines = scenario.data, self.devices(scenario.data.site)
        held_kwh = [data.state.energy_kwh.get(one.name, one.pond_kwh) for one in turbines]
        sheet.start("pond_kwh", 0 if scenario.case.outage else held_kwh)
        sheet.bound("hydro_kw", 0, scenario.usable(turbines) * column(turbines, "rated_kw"))
        sheet.price("water", "hydro_kw", column(turbines, "fee_per_kwh") * data.hours)

    def most_kw(self, data):
        return sum(one.rated_kw for one in self.devices(data.site))

    def island_kw(self, site, forecast):
        """The pond may be empty, so only the stream is counted on."""
        return np.tile(column(self.devices(site), "stream_kw"), (len(forecast.times), 1))
