"""How to read a table. Every key is optional: a file that needs one gets a message that names it."""

from collections.abc import Mapping
from typing import Annotated, Any, Literal

from pydantic import BeforeValidator, Field, NonNegativeInt, field_validator

from permsvar.core.options import Options
from permsvar.core.words import hint, listing
from permsvar.series.kinds import KINDS


def _as_text(value: Any) -> Any:
    """YAML and pandas both give numbers where a column's name is one."""
    return str(value) if isinstance(value, int | float) and not isinstance(value, bool) else value


def _as_many(value: Any) -> Any:
    return (value,) if isinstance(value, str | int | float) else () if value is None else value


Name = Annotated[str, BeforeValidator(_as_text)]
Names = Annotated[tuple[Name, ...], BeforeValidator(_as_many)]


class ReadOptions(Options):
    """The `data.*` keys that say how a table is read. What is left out is found from the table.

    Parameters
    ----------
    columns, exclude : str or list of str, optional
        The only variables to use, and the columns to leave out.
    time_column, recording_column : str, optional
        The column of times and the column of recordings' ids, or "none".
    layout : {"auto", "wide", "long", "transposed", "joined"}, default="auto"
        A column for each variable; rows of time, name and value; a row for each variable; or files to join on time.
    name_column, value_column : str, optional
        The columns of names and of values in a long table.
    step : str or float, optional
        The step to average rows onto, such as "15min", or "rows" to take the rows as consecutive.
    max_gap : int, default=3
        The longest gap to interpolate, in rows.
    missing : list of str or float, optional
        Further values that mean "missing", such as -999.
    keep : str or list of str, optional
        The columns to take as they are, or "all".
    kinds : mapping, optional
        The kind of each column whose values mislead, as in ``{"mode": "category"}``.
    where : str or list of str, optional
        Conditions on the rows to explain, such as "temp<5".
    sheet : str, optional
        The sheet of a workbook, or the array or group in a file of several.
    header_row : int, optional
        The line of the column names, counted from 1, or 0 if there is none.
    encoding, separator, decimal : str, optional
        The text encoding, the character between fields, and the decimal mark.
    date_format : str, optional
        "day_first", "month_first", "year_first" or a strptime pattern.

    Examples
    --------
    >>> ReadOptions(time_column="date", missing=-999).missing
    ('-999',)
    """

    columns: Names = Field(default=(), description="Use only these variables.")
    exclude: Names = Field(default=(), description="Leave out these columns.")
    time_column: Name | None = Field(default=None, description="The column of times, or 'none'. Default: find it.")
    recording_column: Name | None = Field(
        default=None, description="The column that says which recording a row belongs to, or 'none'. Default: find it."
    )
    layout: Literal["auto", "wide", "long", "transposed", "joined"] = Field(
        default="auto",
        description="wide: a column per variable. long: rows of time, name, value. transposed: a row per variable. "
        "joined: each file has its own variables, whatever their names.",
    )
    name_column: Name | None = Field(default=None, description="In the long layout, the column of variable names.")
    value_column: Name | None = Field(default=None, description="In the long layout, the column of values.")
    step: Name | None = Field(
        default=None,
        description="The time step, such as 15min or 0.5, to average rows onto; or 'rows' to take the rows as "
        "consecutive whatever their times. Default: the usual distance between rows.",
    )
    max_gap: NonNegativeInt = Field(default=3, description="Interpolate gaps of up to this many rows.")
    missing: Names = Field(default=(), description="Further values that mean 'missing', such as -999.")
    keep: Names = Field(
        default=(),
        description="Columns to take as they are, or 'all': not as a total, a part of the time or a figure for a "
        "period, not as smoothed, and with no far, stuck or interpolated value taken as missing.",
    )
    kinds: tuple[tuple[Name, str], ...] = Field(
        default=(),
        repr=False,
        description=f"A column and its kind, where its values mislead: {', '.join(KINDS)}.",
    )
    where: Names = Field(
        default=(),
        repr=False,
        description="Explain only the rows that meet a condition, such as month=12,1,2, mode=heating or 'temp<5'. "
        "Their lags still reach into the other rows.",
    )
    sheet: Name | None = Field(
        default=None,
        description="The workbook's sheet, or the array or group in a file of several. "
        "Default: the only one with a table of numbers.",
    )
    header_row: NonNegativeInt | None = Field(
        default=None, description="The line of column names, counted from 1, or 0 if there is none. Default: find it."
    )
    encoding: str | None = Field(
        default=None, description="The text encoding, such as cp1252 or gbk. Default: detect it."
    )
    separator: str | None = Field(
        default=None, description="The character between fields, or 'tab' or 'space'. Default: detect it."
    )
    decimal: Literal[".", ","] | None = Field(default=None, description="The decimal mark. Default: detect it.")
    date_format: str | None = Field(
        default=None,
        description="How times are spelt: 'day_first', 'month_first', 'year_first' or a strptime pattern. "
        "Default: detect it.",
    )

    @field_validator("kinds", mode="before")
    @classmethod
    def _as_pairs(cls, value: Any) -> Any:
        pairs = list(value.items()) if isinstance(value, Mapping) else _as_many(value)
        if not isinstance(pairs, list | tuple) or any(not isinstance(p, list | tuple) or len(p) != 2 for p in pairs):
            raise ValueError("give a column and its kind, as in --kinds mode,category or {mode: category}")
        for _, kind in pairs:
            if kind not in KINDS:
                raise ValueError(f"{kind!r} is no kind. The kinds are {listing(KINDS)}")
        return pairs

    def keeps(self, name: str, by_name: bool = False) -> bool:
        """Whether `keep` shields a column from guesses."""
        kept = {each.strip().casefold() for each in self.keep}
        return name.casefold() in kept or ("all" in kept and not by_name)


def keep_hint(names: list[str]) -> str:
    """Spell the option that keeps these columns."""
    simple = len(names) <= 3 and all(name.isprintable() and not set(name) & set(",'\"[(&<>$\\") for name in names)
    return hint("keep", ",".join(names) if simple else "all")
