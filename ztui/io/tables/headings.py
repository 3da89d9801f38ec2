"""What a column's name says of it, in the languages that health agencies publish in."""

from __future__ import annotations

import re
import unicodedata
from itertools import takewhile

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
    r"|\b(?:from|desde|von|vom|dal|van|vanaf|fra|fran|od|ini|first day|monday)\b|^(?:semaine |date )?du$"
)
_END = re.compile(
    r"\b(?:end|ends|ending|ended|to|until|through|thru|fin|final|fim|fine|hasta|ate|bis|eind|einde|tot|slut|slutt|till?"
    r"|last day|termino|cierre|konec|koniec)\b|week ?end(?:ing|ed)?(?:date)?\b|(?:end|eind|slut)(?:date|datum|dato)"
    r"|(?:wochen|monats)ende|\bende\b|^e ?date$|^w ?e$|^(?:semaine |date )?au$|^(?:data |settimana )?al$"
    r"|finissant|terminant|terminad[ao]|encerrad[ao]|(?:week|maand)einde"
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
    """Return a name's words in lower case and without accents, with camelCase taken apart."""
    spaced = re.sub(r"(?<=[a-z])(?=[A-Z])", " ", name)
    unaccented = re.sub(r"[\u0300-\u036f]", "", unicodedata.normalize("NFKD", spaced))
    return re.findall(r"[^\W\d_]+|\d+", unicodedata.normalize("NFC", unaccented).casefold())


def _unit_of_word(word: str) -> str:
    if word in _UNIT_OF:
        return _UNIT_OF[word]
    compound = _COMPOUND.search(word)
    return _UNIT_OF[compound[1]] if compound else ""


def unit_mentioned(name: str) -> str:
    """Return the shortest unit of time that a name mentions, or ""."""
    units = set(map(_unit_of_word, words_of(name)))
    return next((unit for unit in _UNITS if unit in units), "")


def names_time(name: str) -> bool:
    """Return whether a name is that of a time.

    "t", "Epi week" and "days since onset" are, and "age in years" and "cases per day" are not.
    """
    before_origin = takewhile(lambda word: word not in ("since", "after", "from", "post"), words_of(name))
    words = [word for word in before_origin if word not in _QUALIFIERS]
    if not words or {"day", "week"} <= set(map(_unit_of_word, words)):  # the day of the week is no time
        return False
    first, *rest = words
    return _is_time_word(first) and all(_is_time_word(word) or len(word) == 1 for word in rest)  # as in "time (h)"


def _is_time_word(word: str) -> bool:
    return word in _TIME or word in _DATE or bool(_unit_of_word(word))


def starts_with_time(name: str) -> bool:
    """Return whether a name's first word is a word for time, or a unit of it."""
    words = words_of(name)
    return bool(words) and (words[0] in _TIME or bool(_unit_of_word(words[0])))


def mentions_date(name: str) -> bool:
    """Return whether any word of a name means "date". "Data" does so only alone, being English too."""
    return any(word in _DATE - {"data"} or word.endswith(("datum", "日期", "年月日")) for word in words_of(name))


def is_just_date(name: str) -> bool:
    """Return whether a name is the word for "date" and nothing more."""
    return "".join(words_of(name)) in _DATE


def likely_formats(name: str) -> tuple[str, ...]:
    """Return the values of --time-format that a name points to, the likeliest first."""
    unit = unit_mentioned(name)
    if unit == "week":
        is_sunday = re.search(r"epi|mmwr|cdc|\b(?:se|ew)\b", " ".join(words_of(name))) and "iso" not in name.casefold()
        return ("epi-weeks", "weeks") if is_sunday else ("weeks", "epi-weeks")
    return (f"{unit}s",) if unit in ("day", "month", "quarter") else ()


def may_number_rows(name: str) -> bool:
    """Return whether a name is one that programs give to row numbers, such as "index" or "Unnamed: 0"."""
    return name != "x" and bool(_ROW_NUMBERS.fullmatch(name.casefold().replace("_id", " id")))


def is_never_time(name: str) -> bool:
    """Return whether a name rules out time, as "latitude" and "cases" do."""
    return not _NEVER_TIME.isdisjoint(words_of(name))


def _is_named(pattern: re.Pattern[str], name: str) -> bool:
    return bool(pattern.search(" ".join(words_of(name))))


def names_start(name: str) -> bool:
    """Return whether a name is that of a period's start, such as "week_start", "SDATE" or "fecha de inicio"."""
    return _is_named(_START, name) and not _is_named(_END, name)


def names_end(name: str) -> bool:
    """Return whether a name is that of a period's end, such as "week ending", "EDATE" or "date_fin"."""
    return _is_named(_END, name) and not _is_named(_START, name)


def name_one_period(start_name: str, end_name: str) -> bool:
    """Return whether two names differ only as a start's does from its end's, as "week_start" and "week_end" do."""
    return _subject_of(start_name) == _subject_of(end_name)


def _subject_of(name: str) -> set[str]:
    """Return a name's words but for those that mean a start, an end or a date."""
    words = {word for word in words_of(name) if not _START.search(word) and not _END.search(word)}
    return words - (_DATE - {"data"}) - {"first", "last", "day", "of", "de"}


def names_week_system(name: str) -> bool:
    """Return whether a name says that its weeks are ISO 8601's or the CDC's."""
    return _is_named(re.compile(r"iso|epi|mmwr|cdc|kalender|\b(?:se|ew|kw)\b"), name)


def names_place(name: str) -> bool:
    """Return whether a name is that of a place, as "state_fips" and "geo" are, and "cases in the region" is not."""
    words = set(words_of(name))
    return bool(words & _PLACES) and words <= _PLACES | _QUALIFIERS | {"name", "key", "2", "3", "1"}


def period_word(cell: str) -> str:
    """Return the unit of time that a cell such as "Year", "weekly" or "Semana" names, or ""."""
    word = cell.casefold()
    return _UNIT_OF.get(word.removesuffix("ly")) or {"annual": "year", "daily": "day"}.get(word, "")


def names_total(name: str) -> bool:
    """Return whether a name suggests a running total."""
    return bool(_TOTAL.search(name.casefold()))
