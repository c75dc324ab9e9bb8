"""What is known of the people: the participants table, joined with any further tables."""

from collections.abc import Callable, Collection, Sequence
from dataclasses import dataclass
from pathlib import Path

import pandas as pd

from bidsapp.errors import BadDataError, UsageError
from bidsapp.io.tables.ids import people_named, respell
from bidsapp.io.tables.reader import Table, read_table

SEX_COLUMNS = ("sex", "gender")
SEXES = {"female": "f", "woman": "f", "male": "m", "man": "m"}

Parse = Callable[[Table, str], pd.Series]


@dataclass(frozen=True, eq=False)
class Source:
    """A table, with the `participant_id` and `session_id` that each of its lines speaks of."""

    table: Table
    keys: pd.DataFrame


@dataclass(frozen=True, eq=False)
class Participants:
    """Tables about people. A value may stand in any of them, but they must not disagree."""

    sources: tuple[Source, ...]

    def __contains__(self, column: str) -> bool:
        return any(column in source.table for source in self.sources)

    @property
    def files(self) -> str:
        """The tables' paths, joined by "and" for a message."""
        return " and ".join(str(source.table.path) for source in self.sources)

    @property
    def people(self) -> list[str]:
        """Everyone who is listed, scanned or not."""
        return list(dict.fromkeys(p for s in self.sources for p in s.keys["participant_id"]))

    def locate(self, person: str) -> str:
        """A person's id with their first line number, for a message: "sub-04 (line 5)"."""
        listed = pd.concat([source.keys["participant_id"] for source in self.sources])
        return f"{person} (line {(listed == person).idxmax()})"

    def lines_about(self, table: Table, people: Collection[str]) -> pd.Series:
        """For each line of one of the tables, whether it is about one of these people."""
        keys = next(source.keys for source in self.sources if source.table is table)
        return keys["participant_id"].isin(people)

    def of_people(self, column: str, parse: Parse = Table.__getitem__) -> pd.Series:
        """A column that is the same in all sessions, by participant; NaN where it is missing."""
        entries = self._entries(column, parse).assign(session_id="")
        values = _agreed(column, entries).set_index("participant_id")["value"]
        return values.reindex(self.people).astype(object).rename(column)

    def of_scans(self, column: str, scans: pd.DataFrame) -> pd.Series:
        """A column for each of the `scans`: floats, or text with one spelling for each level."""
        tables = [source.table for source in self.sources if column in source.table]
        if not tables:
            known = dict.fromkeys(name for s in self.sources for name in s.table.cells.columns)
            raise UsageError(
                f"There is no column '{column}' in {self.files}.\n"
                f"Add a table with --phenotypes, or choose from: {', '.join(list(known)[:60])}."
            )
        numeric = any(table.is_numeric(column) for table in tables)
        entries = self._entries(column, Table.measurements if numeric else Table.__getitem__)
        if not numeric:
            entries["value"] = entries.groupby(_level(column, entries))["value"].transform("first")
        values = _agreed(column, entries).set_index(["participant_id", "session_id"])["value"]
        sessions = scans["session_id"].fillna("")
        found = [
            values.get((person, session), values.get((person, "")))
            for person, session in zip(scans["participant_id"], sessions, strict=True)
        ]
        return pd.Series(found, dtype=float if numeric else object, name=column)

    def _entries(self, column: str, parse: Parse) -> pd.DataFrame:
        """Every value of a column, with whom it is about and where it stands."""
        parts = [
            source.keys.assign(value=parse(source.table, column), path=source.table.path)
            for source in self.sources
            if column in source.table
        ]
        none = pd.DataFrame(columns=["participant_id", "session_id", "value", "path"])
        return (
            (pd.concat(parts) if parts else none)
            .dropna(subset="value")
            .rename_axis("line")
            .reset_index()
        )


def read_participants(paths: Sequence[Path], scans: pd.DataFrame) -> Participants:
    """Read tables about the people of the `scans` (participant_id, session_id), and others."""
    people, sessions = set(scans["participant_id"]), set(scans["session_id"].dropna())
    sources = []
    for path in paths:
        table = read_table(path, ["participant_id"])
        table.require_values("participant_id")
        listed = table["participant_id"]
        names = people_named(path, listed, people)
        keys = pd.DataFrame({"participant_id": listed.map(names), "session_id": ""}, dtype=object)
        # A column of another name may only record when each person came, so ids must repeat.
        if listed.duplicated().any() or (sessions and table.find("session_id") == "session_id"):
            spelled = respell(table["session_id"].dropna(), sessions, "ses-")
            keys["session_id"] = table["session_id"].map(spelled).astype(object).fillna("")
        label = (keys["participant_id"] + " " + keys["session_id"]).str.strip()
        table.require_unique(label.rename("participant_id"))
        sources.append(Source(table, keys))
        people |= set(names.values())
    return Participants(tuple(sources))


def _level(column: str, entries: pd.DataFrame) -> pd.Series:
    """What values are compared by: text whatever its case, and F as Female."""
    same = SEXES if column.lower() in SEX_COLUMNS else {}
    return entries["value"].map(
        lambda value: (
            same.get(value.casefold(), value.casefold()) if isinstance(value, str) else value
        )
    )


def _agreed(column: str, entries: pd.DataFrame) -> pd.DataFrame:
    """One entry for each person and session."""
    keys = ["participant_id", "session_id"]
    distinct = entries.assign(level=_level(column, entries)).drop_duplicates([*keys, "level"])
    clashes = distinct[distinct.duplicated(keys, keep=False)].sort_values(keys, kind="stable")
    if len(clashes):
        first, second = (
            f"'{entry.value}' in line {entry.line} of {entry.path}"
            for entry in clashes[:2].itertuples()
        )
        raise BadDataError(
            f"The {column} of {clashes['participant_id'].iloc[0]} is {first}, but {second}.\n"
            "Correct one, or rename the column in one table."
        )
    return distinct
