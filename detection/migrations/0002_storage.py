"""Keep the rows that change with every window from bloating their tables."""

from django.db import migrations

# Half-empty pages let a row's next version sit beside it, touching no index, and the large target
# keeps a state in its row, uncompressed, and not in a second table that would need vacuuming too.
TUNE = """
ALTER TABLE detection_savedstate SET (fillfactor = 40, toast_tuple_target = 8160);
ALTER TABLE detection_savedstate ALTER data SET STORAGE EXTERNAL;
ALTER TABLE detection_lease SET (fillfactor = 30);
"""


class Migration(migrations.Migration):
    dependencies = [("detection", "0001_initial")]
    operations = [migrations.RunSQL(TUNE, migrations.RunSQL.noop)]
