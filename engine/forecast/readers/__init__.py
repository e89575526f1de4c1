"""Files as they are downloaded, read into the plain layouts.

Rows keep the file's resolution, and prices its currency. A time's zone is the first of: its own offset; a zone that the
header, a remark or a known layout names; --timezone; an abbreviation such as CET, with its summer time; and the site's
zone, with a warning. layouts.py has what is special to each source.
"""

from engine.forecast.readers.dispatch import read_data, read_file
from engine.forecast.readers.reading import KINDS, Options, Place, Reading
from engine.forecast.readers.report import describe, to_csv

__all__ = ["KINDS", "Options", "Place", "Reading", "describe", "read_data", "read_file", "to_csv"]
