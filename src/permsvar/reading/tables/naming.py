"""What a column's name suggests about its role. A name is only a hint: the values must agree."""

import re
from functools import lru_cache

#: Names that nothing but a time axis has, and names that a variable might have too.
_SURE_TIME = re.compile(r"(.* )?(date ?time|time ?stamp)( .*)?|dates?( .*)?|datum|fecha|zeitstempel|unix( ?time)?")
_TIME = re.compile(
    r"(elapsed |epoch |sim |local |utc )?(time|zeit|temps|tiempo|时间|日期|t|ts|epoch|elapsed)"
    r"( (s|sec|secs|seconds|ms|us|ns|min|minutes|h|hours|d|days|utc|step|index|idx|point))?"
    r"|time ?(step|point)|step|tick|frame|sample|index|idx|row|period|cycle|year|month|week|day|hour|minutes?|seconds?"
)
_NUMBERED = "( ?(id|no|nr|num|number|code|idx|index))?"
_RECORDING = re.compile(
    r"(recording|run|trial|subj|subject|session|episode|experiment|participant|patient|batch|replicate|trajectory"
    rf"|person|respondent|individual|household){_NUMBERED}|(.* )?id|(p|s|u|hh|user)id|ppn?r?"
)
_OCCASION = re.compile(rf"(beep|prompt|ping|notification|occasion|wave|visit|round|assessment|day|week|age){_NUMBERED}")
_KEY = re.compile(
    r"(name|variable|var|sensor|tag|metric|channel|signal|series|parameter|key|station|field|indicator|element)"
    r"( ?(id|name))?"
)
_GROUP = re.compile(rf"(unit|machine|device|site|group|entity|engine|segment|firm|country){_NUMBERED}")
_VALUE = re.compile(r"values?|val|wert|valeur|valor|reading|measurement|obs value")
#: For each field of a date, or run of fields: the names that vouch for it, and those that merely suggest it.
_PARTS = {
    "year": ("year|yr|yyyy|yy|jahr|année|annee|año|ano|anno|jaar|år|年", "y|an|aa"),
    "quarter": ("quarter|qtr|quartal|trimestre", "q|period"),
    "month": ("month|mon|mnth|mo|monat|mois|mes|mês|mese|maand|月", "m|mm|mn|period"),
    "week": ("week|wk|epiweek|week of year|weekofyear|woche|semaine|semana", "w|ww|kw|period"),
    "doy": ("doy|do y|day of year|dayofyear|yday|jday|julian day|julian", "day|jd|ddd|tag"),
    "day": ("day|dy|day of month|mday|jour|día|dia|giorno|dag|日", "d|dd|da|tag"),
    "count": ("", "day|days|tag|jour"),
    "hour": ("hour|hh|hour ending|hour of day|stunde|heure|hora|uur|时", "h|hr|he|hours|ora"),
    "slot": ("", "period|interval|slot|minute|minutes|second|seconds"),
    "minute": ("minute|minuto|minuut|分", "m|mm|mi|mn|min|minutes"),
    "second": ("second|sekunde|秒", "s|ss|sec|seconds"),
    "hour minute": ("hhmm|hr mn|hrmn|hour minute", "hour|hr|uhrzeit"),
    "hour minute second": ("hhmmss", ""),
}
_AROUND = "(?:(?:start|obs|local|utc|iso|mmwr|epi|calendar|settlement|trading) )?(?:{})(?: (?:utc|lst|local|no|num))?"
_ANY_PART = re.compile(_AROUND.format("|".join(filter(None, sum(_PARTS.values(), ())))))


def plain(name: str) -> str:
    """Return a name's words in lower case: 'Time_(s)' and 'timeS' both give 'time s'."""
    return " ".join(re.findall(r"[^\W_]+", re.sub(r"(?<=[a-z])(?=[A-Z])", " ", name).lower()))


def is_sure_time_name(name: str) -> bool:
    return bool(_SURE_TIME.fullmatch(plain(name)))


def is_time_name(name: str) -> bool:
    # A capital T is a temperature as often as not.
    return name != "T" and (is_sure_time_name(name) or bool(_TIME.fullmatch(plain(name))))


def is_recording_name(name: str) -> bool:
    return bool(_RECORDING.fullmatch(plain(name))) and not is_variable_key_name(name) and not is_occasion_name(name)


def is_occasion_name(name: str) -> bool:
    return bool(_OCCASION.fullmatch(plain(name)))


def is_counter_name(name: str) -> bool:
    """Whether a column may number the samples of a packet."""
    return bool(re.fullmatch(rf"(sample|packet|seq|sequence){_NUMBERED}( counter)?", plain(name)))


def is_variable_key_name(name: str) -> bool:
    return bool(_KEY.fullmatch(plain(name)))


def is_key_name(name: str) -> bool:
    """Whether a column of whole numbers with this name may label its rows."""
    return is_recording_name(name) or is_variable_key_name(name) or bool(_GROUP.fullmatch(plain(name)))


def is_value_name(name: str) -> bool:
    return bool(_VALUE.fullmatch(plain(name)))


@lru_cache(maxsize=1 << 12)
def part_hints(name: str) -> dict[str, int]:
    """Return the fields of a date that a name points to: 2 if it vouches for one, and 1 if it suggests it."""
    words = plain(name)
    if not _ANY_PART.fullmatch(words):
        return {}
    return {
        part: trust
        for part, patterns in _PARTS.items()
        for trust, pattern in ((1, patterns[1]), (2, patterns[0]))
        if pattern and re.fullmatch(_AROUND.format(pattern), words)
    }
