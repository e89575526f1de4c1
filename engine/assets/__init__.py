"""The registry of the kinds of asset. Sites, the model, the simulator and the tables find them here."""

from engine.assets.generator import Generators
from engine.assets.kind import Device, Kind
from engine.assets.renewables import Renewables
from engine.assets.shiftable import ShiftableLoads
from engine.assets.spring import Springs
from engine.assets.storage import Stores
from engine.assets.vehicles import Vehicles
from engine.records import Record

__all__ = ["KINDS", "Device", "Kind", "asset_tables", "device_tables"]

# In the order of a plan's tables. A spring's load comes after all else that turns load off.
KINDS: list[Kind] = [Generators(), Stores(), Vehicles(), Renewables(), ShiftableLoads(), Springs()]


def asset_tables() -> dict[str, type[Record]]:
    return {table: row for kind in KINDS for table, row in kind.tables.items()}


def device_tables(of: type[Device] = Device) -> list[str]:
    return [table for table, row in asset_tables().items() if issubclass(row, of)]
