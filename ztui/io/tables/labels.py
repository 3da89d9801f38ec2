"""Matches the labels of a table's rows and columns to the members of a group."""

from __future__ import annotations

import re
from functools import lru_cache

_NUMBER = r"\d+(?:\.\d+)?"
_UNITS = r"\b(?:ages?|aged|years?|yrs?|old|ans|jahre|a[nñ]os|anni|jaar)\b|(?<=\d)y\b|^y(?=[_\d])_?"
_OPEN_ENDED = re.compile(
    rf"(?:>=|≥|ge)\s*({_NUMBER})"
    rf"|({_NUMBER})\s*(?:\+|[-–,_ ]*(?:inf|∞|na|plus|(?:and|or|&|et|und|y|e) \w+(?: \w+)?)|[-–,])"
)
_BELOW = re.compile(rf"(?:<|lt|under|less than|-inf,)\s*({_NUMBER})")


@lru_cache(maxsize=16_384)
def label_key(label: str) -> str:
    """Return the same text for the spellings of one label.

    Such are 0 - 4, 0–4 and "0 to 4 years"; [0,5) and 0-5; [65,Inf), "65 and over" and 65+; or 0.000 and 0.
    """
    text = label.casefold().strip("[]() ")
    if re.search(r"\d", text):
        text = re.sub(_UNITS, "", text).strip()
    if re.fullmatch(r"\d+\.\d+e[-+]\d\d", text):  # as NumPy writes numbers
        text = f"{float(text):f}"
    from_r = re.fullmatch(r"x(\d+)\.(\d*)", text)  # R's read.csv turns 0-17 into X0.17, and 65+ into X65.
    if from_r:
        text = f"{from_r[1]}-{from_r[2]}"
    open_ended = _OPEN_ENDED.fullmatch(text)
    below = _BELOW.fullmatch(text)
    if open_ended:
        text = f"{open_ended[1] or open_ended[2]}+"
    elif below:
        text = f"<{below[1]}"
    text = re.sub(r"(?<=\d)\s*to\s*(?=\d)", "-", text)
    if re.fullmatch(r"[\d.\s_,–+<-]+", text):
        text = re.sub(r"(?<![\d.])0+(?=\d)|\.0+(?!\d)", "", text)  # leading and trailing zeros
    return re.sub(r"[\s_,–-]+", "-", text)
