"""Sending many ids to Postgres as one parameter."""

from collections.abc import Iterable


def sql_array(numbers: Iterable[int]) -> str:
    """Numbers as an array's text, which is far quicker to send than a list."""
    return "{" + ",".join(map(str, numbers)) + "}"
