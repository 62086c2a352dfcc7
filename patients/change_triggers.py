"""The Postgres triggers that note changes, whichever process or statement makes them.

Migrations import this module, so it must stay here and accept what they pass.
"""

from collections.abc import Sequence
from dataclasses import dataclass

from django.db.migrations import RunSQL

_INSERT = "INSERT INTO patients_pendingchange (kind, row_id, patient_id, group_id, deleted, at)"
_COLUMNS = "(kind, row_id, patient_id, group_id)"
# An update can take a row out of the API, or from one patient to another. Where it was, it is gone.
_TEMPLATE = """
CREATE FUNCTION note_change_{table}{suffix}() RETURNS trigger LANGUAGE plpgsql AS $$
BEGIN
    IF TG_OP = 'DELETE' THEN
        {insert} SELECT *, {gone}, clock_timestamp() FROM ({old}) AS was;
        RETURN NULL;
    ELSIF TG_OP = 'UPDATE' THEN
        {insert} SELECT *, {gone}, clock_timestamp() FROM ({old}) AS was {columns}
        WHERE NOT EXISTS (
            SELECT FROM ({new}) AS kept {columns}
            WHERE (kept.kind, kept.row_id, kept.patient_id)
                IS NOT DISTINCT FROM (was.kind, was.row_id, was.patient_id)
        );
    END IF;
    {insert} SELECT *, {there}, clock_timestamp() FROM ({new}) AS kept;
    RETURN NULL;
END $$;
CREATE TRIGGER note_change{suffix} AFTER INSERT OR DELETE ON {table}
FOR EACH ROW EXECUTE FUNCTION note_change_{table}{suffix}();
CREATE TRIGGER note_update{suffix} AFTER UPDATE {of} ON {table}
FOR EACH ROW WHEN ({differs}) EXECUTE FUNCTION note_change_{table}{suffix}();
"""


@dataclass(frozen=True)
class Source:
    """A table, and the rows of the API that change with one of its rows.

    The first five fields after ``table`` are SQL, in which ``ROW`` is the table's row.
    """

    table: str
    kind: str
    row: str = "ROW.id"
    patient: str = "ROW.patient_id"
    group: str = "NULL"
    #: A FROM or a WHERE clause, or both.
    rest: str = ""
    #: Whether the row is only a part of the API's row, which stays when this one is deleted.
    is_part: bool = False
    #: The columns whose changes do not count. A column that is added later therefore does.
    hidden: Sequence[str] = ()
    #: If given, the only columns whose changes count.
    only: Sequence[str] = ()
    #: Whether a statement that sets none of ``only`` must cost nothing. Postgres then refuses to
    #: alter those columns' types, so such a migration must `drop` the triggers and `create` them.
    is_busy: bool = False
    #: Ends the names of the triggers, for a table that is the source of a second kind.
    suffix: str = ""

    def create(self) -> RunSQL:
        """The operation that makes this table's triggers, or replaces them."""
        return RunSQL([self._dropping, self._creating], [self._dropping])

    def drop(self) -> RunSQL:
        return RunSQL([self._dropping], [self._creating])

    @property
    def _dropping(self) -> str:
        return f"DROP FUNCTION IF EXISTS note_change_{self.table}{self.suffix}() CASCADE"

    @property
    def _creating(self) -> str:
        found = f"({self.kind})::text, {self.row}, {self.patient}::bigint, {self.group}::bigint"
        query = f"SELECT {found} {self.rest}"
        return _TEMPLATE.format(
            table=self.table,
            suffix=self.suffix,
            insert=_INSERT,
            columns=_COLUMNS,
            old=query.replace("ROW.", "OLD."),
            new=query.replace("ROW.", "NEW."),
            gone="NULL::boolean" if self.is_part else "true",
            there="NULL::boolean" if self.is_part else "false",
            of=f"OF {', '.join(self.only)}" if self.is_busy else "",
            differs=f"{self._shown('OLD')} IS DISTINCT FROM {self._shown('NEW')}",
        )

    def _shown(self, row: str) -> str:
        # Naming a column directly would stop any later migration from altering it.
        if self.only:
            return f"ARRAY[{', '.join(f'to_jsonb({row}) -> {name!r}' for name in self.only)}]"
        return f"to_jsonb({row}) - ARRAY{list(self.hidden)}::text[]"


def backfill(*sources: Source) -> RunSQL:
    """The operation that lists the rows that these tables already hold, as changed now."""
    queries = (
        f"SELECT noted.* FROM {each.table} AS stored, LATERAL (SELECT ({each.kind})::text, "
        f"{each.row}, {each.patient}::bigint, {each.group}::bigint {each.rest}) AS noted"
        for each in sources
        if not each.is_part
    )
    statement = f"""
        INSERT INTO patients_change (kind, row_id, patient_id, group_id, deleted, at)
        SELECT *, false, (SELECT greatest(max(at), now()) FROM patients_change)
            + row_number() OVER () * interval '1 microsecond'
        FROM ({" UNION ALL ".join(queries).replace("ROW.", "stored.")}) AS found
    """
    return RunSQL([statement], RunSQL.noop)
