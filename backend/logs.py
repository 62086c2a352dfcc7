"""Removes secrets and patients' data from log lines.

Ictal's own messages hold only ids, but a path or traceback that a library logs may hold more.
"""

import logging
import re

_PRIVATE = [
    (re.compile(r"(/(?:r|join|push|welcome)(?:/|%2F))[\w-]{16,}"), r"\1[link]"),
    # This is the secret of a Sensor Logger address, in a path that was pasted wrongly.
    (re.compile(r"push(?:_|%5F)[a-z2-9]{16,}", re.I), "[link]"),
    (re.compile(r"ictal_[\w-]{43}"), "[token]"),
    (re.compile(r"(://[^/\s:@]*:)[^/\s@]+@"), r"\1[password]@"),
    (re.compile(r"(?:\+|%2B)\d{7,15}"), "[phone]"),
    # Postgres quotes the row, or the statement, that it refused. The row may span lines.
    (re.compile(r"^(DETAIL|CONTEXT|LINE \d+):.*?(?=^Traceback |\Z)", re.M | re.S), "\\1: [data]\n"),
]


class RedactingFormatter(logging.Formatter):
    def format(self, record: logging.LogRecord) -> str:
        text = super().format(record)
        for pattern, replacement in _PRIVATE:
            text = pattern.sub(replacement, text)
        return text


#: An operator's own ``LOGGING`` setting may use this earlier name.
Discreet = RedactingFormatter
