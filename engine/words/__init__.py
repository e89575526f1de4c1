"""The one home of wording: how numbers, lists and times are put to an operator."""

from engine.words.amounts import UNKNOWN, amount, chance, days, dearer, duration, lasting, money, number, percent
from engine.words.places import at_buses, bus, bus_names, bus_titles, buses, line_titles
from engine.words.sentences import METHODS, capitalised, count, label, listed, sentence
from engine.words.times import Clock, age, clock, is_far, out_of_service, periods, stamp

__all__ = [
    "METHODS",
    "UNKNOWN",
    "Clock",
    "age",
    "amount",
    "at_buses",
    "bus",
    "bus_names",
    "bus_titles",
    "buses",
    "capitalised",
    "chance",
    "clock",
    "count",
    "days",
    "dearer",
    "duration",
    "is_far",
    "label",
    "lasting",
    "line_titles",
    "listed",
    "money",
    "number",
    "out_of_service",
    "percent",
    "periods",
    "sentence",
    "stamp",
]
