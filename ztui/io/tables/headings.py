"""What a column's name says of it, in the languages that health agencies publish in."""

from __future__ import annotations

import re
import unicodedata

_UNITS = {
    "second": "second seconds sec secs",
    "minute": "minute minutes mins",
    "hour": "hour hours hr hrs stunde heure hora",
    "day": "day days doy tag tage jour jours dia dias giorno dag 日 天 일",
    "week": "week weeks wk kw se ew woche semaine semana settimana vecka uke uge viikko 週 周 주 週別 周次",
    "month": "month months mon monat mois mes mese maand 月 月份 월",
    "quarter": "quarter quarters qtr quartal trimestre 季度",
    "year": "year years yr jahr annee an ano anio anno jaar 年 年份 年度 년",
}
_UNIT_OF = {word: unit for unit, words in _UNITS.items() for word in words.split()}
# Compounds such as epiweek, Meldewoche and 發病年份.
_COMPOUND = re.compile(r"(week|woche|month|monat|year|jahr|週別|周次|月份|年份)(?:no|num|number)?$")
_DATE = {"date", "datum", "fecha", "data", "dato", "日期", "日付", "年月日", "날짜"}
_TIME = {"t", "time", "times", "elapsed", "step", "steps", "when", "period", "timestamp", "zeit", "temps", "tiempo"}
_TIME |= {"datetime", "timepoint", "时间", "時間"}
# Words that may stand beside a unit without making the column something else, as "age" or "cases" would.
_QUALIFIERS = set(
    re.findall(
        r"\w+",
        "number no num nr n of in the index id code epi epidemiological epidemiologic epidemiologica iso mmwr cdc "
        "calendar report reporting reported study onset notification current decimal mid start end ending beginning "
        "starting surveillance flu outbreak epidemic sample collection diagnosis specimen ref reference de la du point",
    )
)
_ROW_NUMBERS = re.compile(r"column\d+|unnamed.*|x\.?\d*|\.\.\.\d+|v1|id|_id|.* id|index|row.*|obs|no\.?|nr\.?|s/?n|n|#")
_NEVER_TIME = {"lat", "latitude", "lon", "long", "lng", "longitude", "fips", "uid", "id", "code", "zip", "age"}
_NEVER_TIME |= {"population", "pop", "cases", "case", "deaths", "count", "total", "confirmed", "value", "rank"}
_START = re.compile(
    r"start|begin|commenc|debut|inici|inizio|anfang|aloit|pocz|начал|開始|开始|起始|시작|week ?of\b|^s ?date$|^w ?[bc]$"
    r"|\b(?:from|desde|von|vom|dal|van|vanaf|fra|fran|od|ini|first day|monday)\b|^(?:semaine|date) du$"
)
_END = re.compile(
    r"\b(?:end|ends|ending|ended|to|until|through|thru|fin|final|fim|fine|hasta|ate|bis|eind|einde|tot|slut|slutt|till?"
    r"|last day|termino|cierre|konec|koniec)\b|week ?end(?:ing|ed)?(?:date)?\b|(?:end|eind|slut)(?:date|datum|dato)"
    r"|(?:wochen|monats)ende|\bende\b|^e ?date$|^w ?e$|^(?:semaine|date) au$|^(?:data|settimana) al$"
    r"|конец|окончан|終了|结束|結束|截止|종료"
)
_PLACES = {"location", "loc", "place", "geo", "geoid", "country", "region", "state", "province", "county", "district"}
_PLACES |= {"area", "fips", "iso", "nuts", "ags", "insee", "ibge", "istat", "zip", "postcode", "municipality", "code"}
_PLACES |= {
    "codigo",
    "cod",
    "codice",
    "dep",
    "reg",
    "bundesland",
    "landkreis",
    "municipio",
    "provincia",
    "regione",
    "uf",
}
_TOTAL = re.compile(r"cum|kum|total|累[计計積]")


def words_of(name: str) -> list[str]:
    """Its words in lower case and without accents, with camelCase taken apart."""
    name = re.sub(r"[\u0300-\u036f]", "", unicodedata.normalize("NFKD", re.sub(r"(?<=[a-z])(?=[A-Z])", " ", name)))
    return re.findall(r"[^\W\d_]+|\d+", unicodedata.normalize("NFC", name).casefold())


def _unit_of_word(word: str) -> str:
    return _UNIT_OF.get(word) or (_UNIT_OF[found[1]] if (found := _COMPOUND.search(word)) else "")


def unit_mentioned(name: str) -> str:
    """The shortest unit of time that it mentions, or ""."""
    units = set(map(_unit_of_word, words_of(name)))
    return next((unit for unit in _UNITS if unit in units), "")


def names_time(name: str) -> bool:
    """As "t", "Epi week" and "days since onset" do, and "age in years" and "cases per day" do not."""
    words = words_of(name)
    words = words[: next((i for i, word in enumerate(words) if word in ("since", "after", "from", "post")), None)]
    own = [word for word in words if word not in _QUALIFIERS]
    if {"day", "week"} <= set(map(_unit_of_word, own)):  # the day of the week
        return False
    is_symbol = [len(word) == 1 and index > 0 for index, word in enumerate(own)]  # as in "time (h)"
    return bool(own) and all(w in _TIME or w in _DATE or _unit_of_word(w) or s for w, s in zip(own, is_symbol))


def starts_with_time(name: str) -> bool:
    return any(word in _TIME or _unit_of_word(word) for word in words_of(name)[:1])


def mentions_date(name: str) -> bool:
    return any(word in _DATE - {"data"} or word.endswith(("datum", "日期", "年月日")) for word in words_of(name))


def is_just_date(name: str) -> bool:
    return "".join(words_of(name)) in _DATE


def likely_formats(name: str) -> tuple[str, ...]:
    """The time formats that it points to, the likeliest first."""
    unit = unit_mentioned(name)
    if unit == "week":
        is_sunday = re.search(r"epi|mmwr|cdc|\b(?:se|ew)\b", " ".join(words_of(name))) and "iso" not in name.casefold()
        return ("epi-weeks", "weeks") if is_sunday else ("weeks", "epi-weeks")
    return (f"{unit}s",) if unit in ("day", "month", "quarter") else ()


def may_number_rows(name: str) -> bool:
    return name != "x" and bool(_ROW_NUMBERS.fullmatch(name.casefold().replace("_id", " id")))


def is_never_time(name: str) -> bool:
    return not _NEVER_TIME.isdisjoint(words_of(name))


def _is_named(pattern: re.Pattern[str], name: str) -> bool:
    return bool(pattern.search(" ".join(words_of(name))))


def names_start(name: str) -> bool:
    """As "week_start", "SDATE", "Wochenbeginn" and "fecha de inicio" do."""
    return _is_named(_START, name) and not _is_named(_END, name)


def names_end(name: str) -> bool:
    """As "week ending", "EDATE", "date_fin" and "Stichtag bis" do."""
    return _is_named(_END, name) and not _is_named(_START, name)


def names_week_system(name: str) -> bool:
    """Whether it says that its weeks are ISO 8601's or the CDC's."""
    return _is_named(re.compile(r"iso|epi|mmwr|cdc|kalender|\b(?:se|ew|kw)\b"), name)


def names_place(name: str) -> bool:
    """As "location", "state_fips" and "geo" do, and "cases in the region" does not."""
    words = set(words_of(name))
    return bool(words & _PLACES) and words <= _PLACES | _QUALIFIERS | {"name", "key", "2", "3", "1"}


def period_word(cell: str) -> str:
    """The unit of time that a cell such as "Year", "weekly" or "Semana" is the name of, or ""."""
    word = cell.casefold()
    return _UNIT_OF.get(word.removesuffix("ly")) or {"annual": "year", "daily": "day"}.get(word, "")


def names_total(name: str) -> bool:
    return bool(_TOTAL.search(name.casefold()))
