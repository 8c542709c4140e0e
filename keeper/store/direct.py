"""SQLAlchemy's statements, run straight on SQLite's driver, for the write that a broadcast waits for.

It takes half of the time. Only statements that are built once gain, and rows come as plain tuples.
"""

import sqlite3
from collections.abc import Callable, Mapping
from contextlib import closing
from functools import cache
from typing import Any, TypeVar, cast

import sqlalchemy as sa
from sqlalchemy.exc import DBAPIError

T = TypeVar("T")


class Direct:
    """As much of `sa.Connection` as that write uses. It must stay on the store's thread."""

    def __init__(self, engine: sa.Engine) -> None:
        self._engine = engine
        self._driver: sqlite3.Connection | None = None
        self._compile = cache(self._compile_anew)

    def transact(self, work: Callable[[sa.Connection], T]) -> T:
        if self._driver is None:
            with closing(self._engine.raw_connection()) as lent:  # the pool has just this one
                self._driver = cast(sqlite3.Connection, lent.driver_connection)
        try:
            with self._driver:
                self._driver.execute("BEGIN IMMEDIATE")
                return work(cast(sa.Connection, self))
        except sqlite3.Error as error:
            raise DBAPIError(None, None, error) from None

    def execute(self, statement: Any, values: Mapping[str, Any]) -> sqlite3.Cursor:
        text, binds = self._compile(statement, tuple(values))
        row = [
            convert(values.get(name, fixed)) if convert else values.get(name, fixed)
            for name, fixed, convert in binds
        ]
        return self.exec_driver_sql(text, row)

    def exec_driver_sql(self, text: str, row: Any = ()) -> sqlite3.Cursor:
        assert self._driver
        return self._driver.execute(text, row)

    def _compile_anew(self, statement: Any, names: tuple[str, ...]) -> tuple[str, list[Any]]:
        dialect = self._engine.dialect
        compiled = statement.compile(dialect=dialect, column_keys=list(names))
        binds = [(name, compiled.binds[name]) for name in compiled.positiontup]
        return str(compiled), [
            (name, bind.value, bind.type.dialect_impl(dialect).bind_processor(dialect))
            for name, bind in binds
        ]
