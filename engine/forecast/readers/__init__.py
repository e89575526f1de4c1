"""Files as they are downloaded, read into the plain layouts."""

from engine.forecast.readers.dispatch import read_data, read_file
from engine.forecast.readers.reading import KINDS, Options, Place, Reading
from engine.forecast.readers.report import describe, to_csv

__all__ = ["KINDS", "Options", "Place", "Reading", "describe", "read_data", "read_file", "to_csv"]
