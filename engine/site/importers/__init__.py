"""Feeders from other tools' files. What the model cannot hold is refused by name, never dropped."""

from pathlib import Path

from engine.errors import refuse
from engine.site.importers.matpower import read_matpower
from engine.site.importers.network import Imported
from engine.site.importers.pandapower import read_pandapower
from engine.tables import decode, parse_json, read_bytes


def import_network(path: Path | str) -> Imported:
    """The feeder in a MATPOWER case or a pandapower JSON file, told apart by content, and notes on how it was read."""
    name = Path(path).name
    data = read_bytes(Path(path))
    remedy = "Give a MATPOWER case as text (.m), or a pandapower net saved with to_json"
    if Path(path).suffix.lower() in (".mat", ".p", ".pkl", ".pickle", ".xlsx"):
        raise refuse(f"Feeders are not read from {Path(path).suffix} files", remedy, name)
    text = decode(data, name)
    if text.lstrip().startswith("{"):
        return read_pandapower(parse_json(data, name), name)
    if ".bus" not in text and "baseMVA" not in text:
        raise refuse("This is neither a MATPOWER case nor a pandapower net", remedy, name)
    return read_matpower(text, name)
