"""What a column's name suggests about its role. A name is only a hint: the values must agree."""

import re

#: Names that nothing but a time axis has, and names that a variable might have too.
_SURE_TIME = re.compile(r"(.* )?(date ?time|time ?stamp)( .*)?|dates?( .*)?|datum|fecha|zeitstempel|unix( ?time)?")
_TIME = re.compile(
    r"(elapsed |epoch |sim |local |utc )?(time|zeit|temps|tiempo|时间|日期|t|ts|epoch|elapsed)"
    r"( (s|sec|secs|seconds|ms|us|ns|min|minutes|h|hours|d|days|utc|step|index|idx|point))?"
    r"|time ?(step|point)|step|tick|frame|sample|index|idx|row|period|cycle|year|month|week|day|hour|minutes?|seconds?"
)
_RECORDING = re.compile(
    r"(recording|run|trial|subject|session|episode|experiment|participant|patient|batch|replicate|trajectory)"
    r"( ?(id|no|nr|number))?|(.* )?id"
)
_KEY = re.compile(r"(name|variable|var|sensor|tag|metric|channel|signal|series|parameter|key|station)( ?(id|name))?")
_GROUP = re.compile(r"unit|machine|device|site|group|entity|engine|segment")
_VALUE = re.compile(r"values?|val|wert|valeur|valor|reading|measurement")


def plain(name: str) -> str:
    """Return a name's words in lower case: 'Time_(s)' and 'timeS' both give 'time s'."""
    return " ".join(re.findall(r"[^\W_]+", re.sub(r"(?<=[a-z])(?=[A-Z])", " ", name).lower()))


def is_sure_time_name(name: str) -> bool:
    return bool(_SURE_TIME.fullmatch(plain(name)))


def is_time_name(name: str) -> bool:
    # A capital T is a temperature as often as not.
    return name != "T" and (is_sure_time_name(name) or bool(_TIME.fullmatch(plain(name))))


def is_recording_name(name: str) -> bool:
    return bool(_RECORDING.fullmatch(plain(name))) and not is_variable_key_name(name)


def is_variable_key_name(name: str) -> bool:
    return bool(_KEY.fullmatch(plain(name)))


def is_key_name(name: str) -> bool:
    """Whether a column of whole numbers with this name may label its rows."""
    return is_recording_name(name) or is_variable_key_name(name) or bool(_GROUP.fullmatch(plain(name)))


def is_value_name(name: str) -> bool:
    return bool(_VALUE.fullmatch(plain(name)))
