"""The currencies and units that stand beside numbers, or in a row under the names."""

import re

_CURRENCY = re.compile(
    r"[A-Z]{0,3}[$¢£¤¥֏৳฿\u20a0-\u20c0]|USD|EUR|GBP|JPY|CHF|CAD|AUD|NZD|CNY|RMB|INR|SEK|NOK|DKK|"
    r"PLN|CZK|HUF|RON|RUB|UAH|TRY|BRL|MXN|ZAR|KRW|HKD|SGD|"
    r"[Kk]r\.?|S?Fr\.|Rs\.?|Rp|RM|zł|Kč|Ft|lei|TL|руб\.?|р\.|грн|元|円|원"
)
_SI = (
    r"[pnuμmcdhkMGT]?"
    r"(?:m|g|s|A|K|mol|Hz|N|Pa|J|Wh?|V|F|Ω|[Oo]hms?|S|T|H|[lL]|eV|bar|B|Bq|Sv|Gy|M|rad|cal|Ah|VA)"
)
_OTHER = (
    r"(?:°|deg ?)[CFK]?|C|%|‰|(?i:sec|min|h|hr|d|day|week|wk|month|y|yr|year|second|minute|"
    r"hour|mo|dy|"
    r"t|ton|tonne|lb|oz|in|inch|ft|feet|yd|mi|mile|gal|ha|acre|met(?:er|re)|lit(?:er|re)|gram|"
    r"volt|amp|watt|degree|kelvin|celsius|percent|pct|count|unit|pc|dollar|euro|cycle|pixel)s?|"
    r"(?i:psi|atm|torr|mmHg|rpm|bpm|mph|kph|mpg|kn|hp|ppm|ppb|ppt|dBm?|lx|lux|px|cps|a\.?u\.?|Nm|Å)"
)
_FACTOR = rf"(?:{_OTHER}|{_SI}|{_CURRENCY.pattern})(?:\^-?\d|-\d|[²³]|(?<=[mst])[23])?"
_UNIT = re.compile(rf"(?:1?/)?{_FACTOR}(?:[/·*. ]{_FACTOR}){{0,3}}")
_NOTE = re.compile(
    r"\(.*\)|\[.*\]|(?i:[ymdhs]{1,4}(?:[-/.: ][ymdhs]{1,4})+|UTC|unitless|dimensionless|text|date)"
)
_LONGEST_UNIT = 40
"""Characters. Longer text is prose."""


def is_currency(text: str) -> bool:
    """Such as $, R$, € or CHF."""
    return bool(_CURRENCY.fullmatch(text))


def is_sign(text: str) -> bool:
    """A currency or a percent sign."""
    return text in ("%", "‰") or is_currency(text)


def is_unit(text: str) -> bool:
    """Such as kg, m/s², °C or €."""
    return len(text) <= _LONGEST_UNIT and bool(_UNIT.fullmatch(text))


def describes_a_column(text: str) -> bool:
    """A unit, anything in brackets, or a pattern such as yyyy-mm-dd."""
    return len(text) <= _LONGEST_UNIT and (is_unit(text) or bool(_NOTE.fullmatch(text)))
