"""Keeping a SQLite store's artifacts when its folder is moved or copied.

MLflow records them by absolute path and has no call that changes one, so this edits its tables.
"""

import sqlite3
from contextlib import closing
from pathlib import Path


def follow_move(database: Path) -> None:
    """Point experiments, runs and registered models at their files beside the database, if these have moved."""
    with closing(sqlite3.connect(database, timeout=60)) as connection, connection:
        experiments = connection.execute("SELECT experiment_id, artifact_location FROM experiments").fetchall()
        for experiment, old in experiments:
            if old and old.startswith(("file:", "/")):
                _follow(connection, experiment, old, database.parent / old.rpartition("/")[2])


def _follow(connection: sqlite3.Connection, experiment: int, old: str, folder: Path) -> None:
    new = folder.as_uri()
    if old in (new, str(folder)):
        return
    runs = [run for (run,) in connection.execute("SELECT run_uuid FROM runs WHERE experiment_id = ?", [experiment])]
    moved = [run for run in runs if (folder / run).is_dir()]
    # Otherwise someone chose that place, or moved the database alone.
    if moved or old.endswith(f"/{folder.parent.name}/artifacts"):
        connection.execute("UPDATE experiments SET artifact_location = ? WHERE experiment_id = ?", [new, experiment])
        places = [(f"{new}/{run}/artifacts", run) for run in moved]
        connection.executemany("UPDATE runs SET artifact_uri = ? WHERE run_uuid = ?", places)
        for run in moved:
            _follow_models(connection, run, f"{old}/{run}/", f"{new}/{run}/")


def _follow_models(connection: sqlite3.Connection, run: str, old: str, new: str) -> None:
    for column in ("source", "storage_location"):
        statement = f"UPDATE model_versions SET {column} = replace({column}, ?, ?) WHERE run_id = ?"
        connection.execute(statement, [old, new, run])
