"""Logs on standard error: JSON lines, or readable ones on a terminal. Always scrubbed of secrets."""

import logging
import os
import stat
import sys

import structlog
from structlog.typing import Processor

from keeper.config.secrets import scrub
from keeper.telemetry.log_pipe import LogPipe


class _Scrubbed(structlog.stdlib.ProcessorFormatter):
    def format(self, record: logging.LogRecord) -> str:
        return scrub(super().format(record))


def configure_logging(level: str = "info", never_wait: bool = False) -> None:
    """Route our logs and the libraries' through one handler."""
    common: list[Processor] = [
        structlog.processors.add_log_level,
        structlog.processors.TimeStamper(fmt="iso"),
        structlog.processors.format_exc_info,
    ]
    # repr() keeps escape codes in a token's symbol or a revert string from reaching the terminal.
    renderer: Processor = (
        structlog.dev.ConsoleRenderer(repr_native_str=True, sort_keys=False)
        if sys.stderr.isatty()
        else structlog.processors.JSONRenderer(default=str)
    )
    # A file never makes us wait for a reader, and has every line even after a kill.
    may_block = never_wait and not stat.S_ISREG(os.fstat(sys.stderr.fileno()).st_mode)
    handler = LogPipe(sys.stderr.fileno()) if may_block else logging.StreamHandler(sys.stderr)
    handler.setFormatter(_Scrubbed(renderer, foreign_pre_chain=common))
    logging.basicConfig(handlers=[handler], level=logging.WARNING, force=True)
    logging.captureWarnings(True)
    # A duty that overruns is reported by its own time limit, not at each tick that it skips.
    logging.getLogger("apscheduler").setLevel(logging.ERROR)
    ours = logging.getLogger("keeper")
    ours.setLevel(logging.DEBUG)
    structlog.configure(
        processors=[*common, structlog.stdlib.ProcessorFormatter.wrap_for_formatter],
        wrapper_class=structlog.make_filtering_bound_logger(level.upper()),
        logger_factory=lambda *_: ours,
    )
