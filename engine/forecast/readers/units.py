"""Units as headers and users write them. Each parser gives None where the text states no unit of its kind."""

import re
from dataclasses import dataclass, replace
from functools import lru_cache

from engine.tables import key_of
from engine.tables.table import quoted

_CURRENCIES = "eur usd gbp chf dkk nok sek pln czk huf ron bgn aud nzd cad jpy inr zar brl mxn sgd uah cny krw"
_CURRENCY = rf"(?:^|_|price)({_CURRENCIES.replace(' ', '|')})(?:os?)?(?:_|$|per|cent|[km]wh)"
_CODES = _CURRENCIES.replace(" ", "|")
_HUNDREDTHS = (
    r"(?:^|_|euro?|dollar_)(?:(?:us)?c|ct|cts|cents?|centimes?|snt|p|pence|ore|oere|rp|rappen|gr|pais[ae]|hal)"
    rf"(?:_?(?:{_CODES}|euro|dollar))?_?(?:per_?|pro_)?kwh|(?:^|_|euro?)(?:cents?|pence)(?:_|$)"
)
# Any other word before "/kWh" may be a coin, a hundredth or a thousandth of the currency.
_WHOLE_MONEY = (
    rf"(?:[a-z]{{1,2}}_)?(?:{_CODES}|euro|dollar)s?|[dns]?kr|kron[a-z]+|s?fr|francs?|z[lł]|kc|ft|lei|lv|rs?|rm|pounds?|"
    "rupees?|pesos?|yen|yuan|won|baht|円|元|원|руб|грн|price|preis|prijs|prix|precio|pris|cost|rate|tariff?|spot|"
)
_PER_KWH = r"(?i)(?:^|[(\[](?:[^()\[\]]{0,40} )?)([^\s()\[\]/]{1,20}) ?(?:/| per ) ?kwh"
_MONEY_MULTIPLE = (
    rf"(?i)(?:/|\bper) ?10+ ?[km]wh|(?:\bk(?:{_CODES}|€|\$)|(?:\b0[.,]0*1|\b10{{2,}}|thousand|\btsd|\btis|тыс|千|万)"
    r"\.? ?[^\s\d/]{1,8}) ?(?:/|per) ?[km]wh"
)
_MONEY = rf"{_CURRENCY}|dollar|price|preis|prijs|prix|cost|kosten|per_[km]wh"
# Japan's grid operators publish their load in 万kW, ten thousands of kW.
_MULTIPLE = r"(百万|万|千) ?[kM]?W|(?:[(\[] ?|^)(?:[x×*] ?(10+|1,000)|(?:[x×*] ?)?(0[.,]0*1)) ?(?i:[km]?w)"
_MULTIPLES = {"百万": 1e6, "万": 1e4, "千": 1e3, "1,000": 1e3}
# "(100 kW)" is a multiple or a rating, and "(mW)" milliwatts or a slip for megawatts.
_UNCLEAR = r"[(\[] ?(?:mWh?|(?:in )?\d[\d,' ]*(?:\.\d+)? ?(?i:[km]?wh?)) ?[)\]]"
_SCALES = {"": 1e-3, "k": 1.0, "m": 1e3, "g": 1e6}


@dataclass(frozen=True)
class Unit:
    """The plain layout's value is the file's times `factor`, plus `offset`."""

    label: str
    factor: float
    offset: float = 0.0
    per_interval: bool = False
    """An amount for the whole interval, still to be divided by its hours."""
    currency: str | None = None
    unclear: str = ""
    """The part of the text that may change the size, and was not understood."""

    def same_size(self, other: "Unit") -> bool:
        return (self.factor, self.offset, self.per_interval) == (other.factor, other.offset, other.per_interval)


def currency_in(text: str) -> str | None:
    found = re.search(_CURRENCY, key_of(text))
    return found[1].upper() if found else None


def is_money(text: str) -> bool:
    return bool(re.search(f"{_MONEY}|(?:^|_)(?:ct|cents?|p)_kwh", key_of(text)) or re.search("(?i)/ ?[km]wh", text))


def price(text: str) -> Unit | None:
    text = re.sub(r"GB[pXx]\b", "GBP pence", text)
    key = key_of(text)
    found = re.search(r"([km])wh|(?:_|^)(m)w(?:_h)?$", key)
    if not found or not (is_money(text) or "/" in text or re.search(f"{_HUNDREDTHS}|^tariff_[km]wh", key)):
        return None
    per_kwh = found[1] == "k"
    hundredths = re.search(_HUNDREDTHS, key) is not None
    currency = currency_in(text) or ("GBP" if re.search(r"(?:^|_)(?:p|pence)_(?:per_)?kwh", key) else None)
    money = " ".join(filter(None, (currency, "cents" if hundredths else None)))
    label = f"{money} per {'kWh' if per_kwh else 'MWh'}".strip()
    factor = (1000.0 if per_kwh else 1.0) / (100 if hundredths else 1)
    return Unit(label, factor, currency=currency, unclear=_unclear_money(text, hundredths))


def _unclear_money(text: str, hundredths: bool) -> str:
    if found := re.search(_MONEY_MULTIPLE, text):
        return found[0]
    # Swiss Rappen are hundredths and Indonesian rupiah are not. Only the first are written "Rp.".
    if (found := re.search(r"\bRp ?/ ?kWh", text)) and "CHF" not in text:
        return found[0]
    if hundredths or not (found := re.search(_PER_KWH, text)):
        return ""
    is_whole = re.fullmatch(f"(?:.*_)?(?:{_WHOLE_MONEY})", key_of(found[1])) or re.fullmatch("[A-Z]{3}", found[1])
    return "" if is_whole else found[0].lstrip("([")


def power(text: str) -> Unit | None:
    if found := re.search(_MULTIPLE, text):
        written = found[1] or found[2] or found[3]
        times = _MULTIPLES.get(written) or float(written.replace(",", "."))
        unit = _power(text.replace(written, " "))
        return replace(unit, label=f"x{times:.10g} {unit.label}", factor=unit.factor * times) if unit else None
    return None if re.search(_UNCLEAR, text) else _power(text)


def _power(text: str) -> Unit | None:
    if is_money(text):
        return None
    key = re.sub(r"wh_(?:per_)?(?:h|hr|hour)(?=_|$)", "w", key_of(text))
    key = re.sub(r"(?:(k)ilo|(m)ega|(?<![a-z]))watts?(?:_?(h)ours?)?", r"\1\2w\3", key)
    if re.search(r"w_(?:h|m2|m_2)(?:_|$)", key):  # kW/h means nothing, and is written for both
        return None
    if found := re.search(r"([kmg])wh|(?:^|_)wh(?:_|$)", key):
        scale = found[1] or ""
        # A rate, a total since midnight, or a title left over from a daily export.
        daily = re.search(r"(?i)[kmg]?wh ?(?:/|per |pro ) ?(?:d|day|tag|dag|jour|month|year|yr)\b", text)
        return Unit(f"{_prefix(scale)}Wh", _SCALES[scale], per_interval=True, unclear=daily[0] if daily else "")
    if found := re.search(r"([kmg])w(?:_|$)|(?:^|_)w$", key):
        scale = found[1] or ""
        return Unit(f"{_prefix(scale)}W", _SCALES[scale])
    return None


def reactive(text: str) -> Unit | None:
    found = re.search(r"(?:([km])|^|_)var(h)?(?:_|$)", key_of(text))
    if not found:
        return None
    scale = found[1] or ""
    return Unit(f"{_prefix(scale)}var{found[2] or ''}", _SCALES[scale], per_interval=bool(found[2]))


def _prefix(scale: str) -> str:
    return scale if scale == "k" else scale.upper()


def _first(text: str, units: dict[str, Unit]) -> Unit | None:
    key = key_of(text)
    return next((unit for pattern, unit in units.items() if re.search(rf"(?:^|_)(?:{pattern})(?:_|$)", key)), None)


def speed(text: str) -> Unit | None:
    return _first(
        text,
        {
            "0_1_m_s": Unit("0.1 m/s", 0.1),
            "km_?h|kph|km_hr|kmph|kilomet(?:er|re)s_per_hour": Unit("km/h", 1 / 3.6),
            "mp_?h|mi_h|miles_per_hour": Unit("mph", 0.44704),
            "kn|kts?|knots?": Unit("knots", 1852 / 3600),
            "m_?s|mps|m_sec|met(?:er|re)s_per_second": Unit("m/s", 1.0),
        },
    )


def temperature(text: str) -> Unit | None:
    return _first(
        text,
        {
            "0_1_c": Unit("0.1 °C", 0.1),
            "(?:deg|o)?c|celsius": Unit("°C", 1.0),
            "(?:deg|o)?f|fahrenheit": Unit("°F", 5 / 9, -160 / 9),
            "k|kelvin": Unit("K", 1.0, -273.15),
        },
    )


def irradiance(text: str) -> Unit | None:
    area = "_?(?:m_?2|m|sqm)"
    return _first(
        text,
        {
            f"kwh{area}": Unit("kWh/m²", 1000.0, per_interval=True),
            f"wh{area}": Unit("Wh/m²", 1.0, per_interval=True),
            f"mj{area}": Unit("MJ/m²", 1e6 / 3600, per_interval=True),
            f"kj{area}": Unit("kJ/m²", 1e3 / 3600, per_interval=True),
            "j_cm_?2": Unit("J/cm²", 1e4 / 3600, per_interval=True),
            f"j{area}": Unit("J/m²", 1 / 3600, per_interval=True),
            f"kw{area}": Unit("kW/m²", 1000.0),
            f"w{area}": Unit("W/m²", 1.0),
        },
    )


def other_commodity(text: str) -> bool:
    """Whether this is a unit in which gas, water or heat is metered."""
    return bool(
        re.search(r"(?:^|_)(?:n?m_?3|ft3|[chm]cf|therms?|gal(?:lons?)?|lit(?:er|re)s?|gj|m?m?btu)(?:_|$)", key_of(text))
    )


def gas_doubt(texts: list[str]) -> str:
    """A sentence, if some of a meter's rows are in a unit of volume or heat."""
    other = next(filter(other_commodity, texts), None)
    return (
        f"Some rows are in {quoted(other)}, so those in kWh may be gas or heat too, not electricity." if other else ""
    )


@lru_cache(maxsize=1024)
def is_unit(text: str) -> bool:
    return any(parse(text) for parse in (power, price, reactive, speed, temperature, irradiance, other_commodity))
