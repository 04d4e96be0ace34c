"""Units and dimensions.

Numbers are held in MW, kV and h, a coherent system in which the ohm, the siemens and the kA also have scale 1.
Active, reactive and apparent power share a dimension. Each currency is a dimension of its own.
"""

import functools
import math
import re
import warnings
from typing import TypeAlias

from attrs import frozen

from gridlang.diagnostics import Span, error, suggest

Dimension: TypeAlias = tuple[tuple[str, float], ...]

PLAIN: Dimension = ()
POWER: Dimension = (("kW", 1),)
TIME: Dimension = (("h", 1),)
ANY_CURRENCY = "money"
"""Stands in a declaration for whichever currency the user's value has."""

_CURRENCY_CODES = """
AED ARS AUD BDT BGN BRL CAD CHF CLP CNY COP CZK DKK EGP EUR GBP HKD HUF IDR ILS INR IRR ISK JPY
KES KRW MAD MXN MYR NGN NOK NZD PEN PHP PKR PLN RON RUB SAR SEK SGD THB TRY TWD UAH USD VND ZAR
"""
_CURRENCIES = _CURRENCY_CODES.split()
_FACTOR = re.compile(r"([*/]?)([^*/^]+)(?:\^(-?\d{1,2}))?")


def multiply(a: Dimension, b: Dimension, exponent: float = 1) -> Dimension:
    """The dimension of `a * b^exponent`."""
    powers = dict(a)
    for base, power in b:
        powers[base] = round(powers.get(base, 0) + power * exponent, 9)
    return tuple(sorted((base, power) for base, power in powers.items() if power))


@frozen
class Unit:
    text: str
    scale: float
    dimension: Dimension


def _registry() -> dict[str, tuple[float, Dimension]]:
    voltage: Dimension = (("kV", 1),)
    energy, current = multiply(POWER, TIME), multiply(POWER, voltage, -1)
    impedance = multiply(voltage, current, -1)
    known: dict[str, tuple[float, Dimension]] = {}
    prefixes = {"u": 1e-6, "µ": 1e-6, "μ": 1e-6, "m": 1e-3, "": 1.0, "k": 1e3, "M": 1e6, "G": 1e9, "c": 1e-2}
    for names, allowed, scale, dimension in (
        ("W VA var VAr Var VAR", "kMG", 1e-6, POWER),
        ("Wh VAh varh", "kMG", 1e-6, energy),
        ("J", "kMG", 1e-6 / 3600, energy),
        ("V", "k", 1e-3, voltage),
        ("A", "k", 1e-3, current),
        ("ohm Ohm Ω", "mk", 1.0, impedance),
        ("S", "uµμm", 1.0, multiply(PLAIN, impedance, -1)),
        ("m", "mck", 1e-3, (("km", 1),)),
        ("g", "k", 1e-3, (("kg", 1),)),
    ):
        known |= {
            p + name: (scale * prefixes[p], dimension) for name in names.split() for p in ("", *allowed)
        }
    hours = {
        "s": 1 / 3600,
        "min": 1 / 60,
        "h": 1,
        "d": 24,
        "day": 24,
        "days": 24,
        "year": 8760,
        "years": 8760,
    }
    plain = {"1": 1, "pu": 1, "%": 0.01, "rad": 1, "deg": math.pi / 180, "°": math.pi / 180}
    known |= {name: (scale, TIME) for name, scale in hours.items()}
    known |= {name: (scale, PLAIN) for name, scale in plain.items()}
    known |= {"t": (1e3, (("kg", 1),)), "K": (1, (("K", 1),)), ANY_CURRENCY: (1, ((ANY_CURRENCY, 1),))}
    # No number is shifted by 273.15, so K serves for differences and °C for levels.
    known |= dict.fromkeys(("°C", "degC"), known["K"])
    known |= {p + name: (prefixes[p], ((name, 1),)) for name in _CURRENCIES for p in ("", "k", "M")}
    return known | {"$": known["USD"], "€": known["EUR"], "£": known["GBP"]}


_KNOWN = _registry()


def names() -> list[str]:
    """Every unit that is one word."""
    return [name for name in _KNOWN if name != "1"]


@functools.cache
def _parse(text: str) -> Unit:
    scale, dimension = 1.0, PLAIN
    if _FACTOR.sub("", text):
        raise KeyError(text)
    for operator, name, power in _FACTOR.findall(text):
        exponent = int(power or 1) * (-1 if operator == "/" else 1)
        scale *= _KNOWN[name][0] ** exponent
        dimension = multiply(dimension, _KNOWN[name][1], exponent)
    return Unit(text, scale, dimension)


def parse_unit(text: str, span: Span | None = None) -> Unit:
    try:
        return _parse(text)
    except KeyError as err:
        name = err.args[0]
        same = [known for known in _KNOWN if known.lower() == name.lower()]
        mend = (
            f"did you mean '{same[0]}'?"
            if same
            else suggest(name, _KNOWN, "use a unit such as kW, kvar, kWh, kV, ohm, h or %")
        )
        if name != text and not same:
            mend += f" If '{name}' is a value, put spaces around the operator before it"
        raise error(span, f"unknown unit '{name}'", mend) from None


def unit_of_array(array: object, span: Span | None) -> Unit | None:
    """From its attribute `units`, as in netCDF files, or `unit`, as in JSON results."""
    attributes = getattr(array, "attrs", {})
    texts = [str(attributes[key]) for key in ("units", "unit") if attributes.get(key)]
    if len(set(texts)) > 1:
        # A result's array has both, and whoever converts it may change only one.
        message = (
            f"the array's 'units' is {texts[0]} and its 'unit' is {texts[1]}, so it is taken in {texts[0]}"
        )
        warnings.warn(f"{message}; make the two attributes agree, or remove one", stacklevel=2)
    return parse_unit(texts[0], span) if texts else None


def respell(text: str) -> str:
    """Mend the letter case of a unit in a file's header, such as `KW`. `mW` stays, as it is not `MW`."""
    by_case = {name.lower(): name for name in _KNOWN}

    def factor(match: re.Match[str]) -> str:
        name = match[0]
        return name if name in _KNOWN or re.match("m[A-Z]", name) else by_case.get(name.lower(), name)

    return re.sub(r"[^*/^]+", factor, text)


_NAMED = {
    _parse(text).dimension: (name, text)
    for name, text in (
        ("a power", "kW"),
        ("an energy", "kWh"),
        ("a voltage", "kV"),
        ("a current", "A"),
        ("an impedance", "ohm"),
        ("an admittance", "S"),
        ("a time", "h"),
        ("a speed", "m/s"),
    )
}


def default_unit(dimension: Dimension | None) -> Unit:
    """The unit in which a value is shown when the model names none."""
    if not dimension:
        return Unit("", 1.0, PLAIN)
    if dimension in _NAMED:
        return _parse(_NAMED[dimension][1])
    powers = dict(dimension)
    if "kW" in powers and powers["kW"] == powers.get("h"):
        powers["kWh"] = powers.pop("kW")
        del powers["h"]
    texts = [(power, base if abs(power) == 1 else f"{base}^{abs(power):g}") for base, power in powers.items()]
    above = "*".join(text for power, text in texts if power > 0) or "1"
    text = above + "".join(f"/{text}" for power, text in texts if power < 0)
    return Unit(text, math.prod(_KNOWN[base][0] ** power for base, power in powers.items()), dimension)


def describe(dimension: Dimension | None) -> str:
    if not dimension:
        return "a plain number"
    name, text = _NAMED.get(dimension, ("", ""))
    return f"{name} ({text})" if name else f"an amount in {default_unit(dimension).text}"


def is_money(text: str) -> bool:
    """Whether the unit is a currency, or a multiple of one."""
    return text in _CURRENCIES or (text[:1] in ("k", "M") and text[1:] in _CURRENCIES)


def in_currency_of(declared: Dimension, actual: Dimension) -> Dimension:
    """`declared`, with `money` replaced by the currency that `actual` has."""
    currency = next((base for base, _ in actual if base in _CURRENCIES), ANY_CURRENCY)
    return multiply(
        PLAIN, tuple((currency if base == ANY_CURRENCY else base, power) for base, power in declared)
    )
