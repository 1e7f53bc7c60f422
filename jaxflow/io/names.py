"""What the heading of a column says about its content."""

import re
import unicodedata
from enum import IntEnum
from functools import lru_cache

from jaxflow.series.units import find_unit

_MONTHS = (
    "january januar janner janvier janv enero ene gennaio gen januari janeiro",
    "february februar fevrier fevr fev febrero febbraio februari fevereiro",
    "march marz maerz mrz mars marzo maart mrt marco",
    "april avril avr abril abr aprile",
    "may mai mayo maggio mag mei maio",
    "june juni juin junio giugno giu junho",
    "july juli juillet juil julio luglio lug julho",
    "august aout agosto ago augustus",
    "september sept septembre septiembre settembre set setembro",
    "october oktober okt octobre octubre ottobre ott outubro out",
    "november novembre noviembre novembro",
    "december dezember dez decembre diciembre dic dicembre dezembro",
)
MONTHS = {
    word: number for number, words in enumerate(_MONTHS, 1) for word in (words[:3], *words.split())
}

# Columns that are not measurements. Each pattern must match a whole heading; the first wins.
_ROLES = {
    "series": r"time ?series id|ts id",
    "water year": r"(water|hydro\w*) ?(year|yr|jahr)|wy|wyear|hyear",
    "year": r"(calendar )?(years?|yr|yyyy|yy|jahr|annee|an|ano|anno|jaar)( nu| annee)?",
    "month": r"(months?|mon|mo|mm|mnth|monat|mois|mes|mese|maand)( nu| mois)?",
    "day": r"(days?|dd|dy|tag|jour|dia|giorno|dag|day of month)( nu)?",
    "day of year": r"doy|yday|jday|julian( day)?|day ?of ?year",
    "quarter": r"quarter|qtr|quartal",
    "hour": r"hours?|hh|hr|stunde|heure|hora|hh mm( ss)?|uhrzeit",
    "minute": r"minutes?|mi",
    "date": r"(\w+ )?(dates?|date ?time|time ?stamp|datum|fecha)( .*)?|(time|zeit)( .*)?|"
    r"data|dato|zeitpunkt|period|(peak )?dt|year ?month|yyyy ?mm( ?dd)?|(dd )?mm (dd )?yyyy",
    "station": r"(site|station|stn|gauge|gage|grdc)( ?(no|nr|id|number|code|num))?|staid|"
    r"monitoring location (id|number)|messstelle|pegel|code station",
    "id": r"id|river|location|name|(station|site) ?name",
    "parameter": r"param|parameter( code| cd| parametre)?|parametre|variable",
    "statistic": r"statistic( id)?|stat cd|type",
    "member": r"member|realisation|realization",
    "unit": r"units?( of measure)?|(parameter)?einheit",
    "note": r"(.* )?(cd|qc|qa|qcode|codes?|flags?|qual\w*|sym|symbol\w*\d*|grade|\w*status|"
    r"approval|remarks?|comments?|notes?|type|count|tm|id)( .*)?|estimated|"
    r"x|y|lat\w*|lon|long|longitude|index|unnamed \d+|row|no|nr|n|days|no days|weekday|week",
}
_ROLE_PATTERNS = {role: re.compile(pattern) for role, pattern in _ROLES.items()}
TIME_ROLES = ("date", "year", "water year", "month", "day", "day of year", "quarter")

_FLOW = re.compile(
    r"flow|discharge|runoff|abfluss|durchfluss|debit|caudal|portata|vazao|afvoer|"
    r"\b(m?q|qobs|qsim|qmj|q\d+|00060|00061|30208)\b"
)
_VALUE = re.compile(r"\b(values?|valeur|valor|wert|mean|mittelwert|average|original|obs)\b")
_EXTREME = re.compile(r"\b(q?max\w*|q?min|minim\w*|median|peaks?|amax|hq|nq|0000[128])\b")
_OTHER = re.compile(
    r"level|stage|height|niveau|wasserstand|temp(?!le)|precip|\brain|niederschlag|evap|"
    r"snow(?!y)|depth|"
    r"velocity|conduct|turbid|sediment|elevation|storage|^(w|wt|h)$|"
    r"\b(prcp|ppt|pet|swe|ht|area|t(max|min|mean))\b"
)
# The Rainy River and Peak Creek are gauges.
_RIVER = re.compile(r"\b\w+ (river|creek|brook|fork|run|r|ck|cr)\b")
_USGS_CODE = re.compile(r"(?:^|\s)(\d{5})(?: (?:\d{5}|mean|maximum|minimum|median|inst))?$")


class Rank(IntEnum):
    """How surely a heading means mean flow."""

    OTHER = 0
    EXTREME = 1
    UNKNOWN = 2
    VALUE = 3
    FLOW = 4


@lru_cache(maxsize=4096)
def words(text: str) -> str:
    """A heading in lower-case words, without accents or punctuation."""
    letters = unicodedata.normalize("NFKD", text[:300].casefold())
    letters = "".join(c for c in letters if not unicodedata.combining(c))
    return " ".join(re.findall(r"[^\W_]+", letters))


def role(heading: str) -> str | None:
    """The part that a column plays, or None for a column of measurements."""
    bare = words(re.sub(r"[(\[].*", "", heading[:300])) or words(heading)
    return next((name for name, known in _ROLE_PATTERNS.items() if known.fullmatch(bare)), None)


def rank(heading: str) -> Rank:
    """How surely a column of measurements holds mean flow."""
    text = words(heading)
    # A USGS heading is [series_]parameter[_statistic]; five digits alone may be a station's number.
    code = re.search(r"\b(\d{5}) (?:\d{5}|mean|maximum|minimum)$", text) or _USGS_CODE.search(text)
    flow = _FLOW.search(text) or find_unit(heading)
    if not _FLOW.search(text) and code and (code[0].strip() != code[1] or code[1][:2] == "00"):
        return Rank.OTHER
    text = _RIVER.sub("", text)
    if _OTHER.search(text) and not _FLOW.search(text) and find_unit(heading) in (None, "mm/day"):
        return Rank.OTHER
    if _EXTREME.search(text):
        return Rank.EXTREME
    if flow:
        return Rank.FLOW
    return Rank.VALUE if _VALUE.search(text) else Rank.UNKNOWN


def says_peaks(text: str) -> bool:
    """Whether a heading announces annual maxima."""
    return bool(re.search(r"\b(peaks?|amax|annual max\w*)\b", _RIVER.sub("", words(text))))
