"""The [tariff] and [sources] tables of site.toml."""

from engine.records import Record


class Tariff(Record):
    import_adder_per_mwh: float = 0.0
    export_price_per_mwh: float | None = None


class Sources(Record):
    pass
