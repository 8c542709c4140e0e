"""What `keeper doctor` reports."""

from enum import StrEnum
from typing import NamedTuple


class Grade(StrEnum):
    OK = "ok"
    WARN = "warn"  # the keeper can run, but look
    FAIL = "fail"
    SKIP = "skip"  # it depends on a check that failed


class Finding(NamedTuple):
    grade: Grade
    name: str
    finding: str
    fix: str | None = None
