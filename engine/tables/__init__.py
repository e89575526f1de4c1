"""The one place where files become text, tables and documents, however they were saved."""

from engine.tables.documents import parse_json, parse_xml
from engine.tables.files import decode, read_bytes
from engine.tables.reading import parse_table, read_table
from engine.tables.table import Table, key_of

__all__ = ["Table", "decode", "key_of", "parse_json", "parse_table", "parse_xml", "read_bytes", "read_table"]
