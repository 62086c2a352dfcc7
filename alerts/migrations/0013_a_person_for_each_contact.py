import django.db.models.deletion
from django.db import migrations, models

# Contacts with one phone are not joined, since they may have been entered by different families.
_DETAILS = "name, phone, takes_texts, takes_calls, email, ntfy_topic, language, confirmed_at"
_COPY = [
    f"INSERT INTO alerts_person (id, {_DETAILS}) SELECT id, {_DETAILS} FROM alerts_contact",
    "SELECT setval(pg_get_serial_sequence('alerts_person', 'id'), max(id)) FROM alerts_person",
    "UPDATE alerts_contact SET person_id = id",
    "SET CONSTRAINTS ALL IMMEDIATE",
]


class Migration(migrations.Migration):
    dependencies = [("alerts", "0012_people_and_duty")]

    operations = [
        *(migrations.RunSQL(statement, migrations.RunSQL.noop) for statement in _COPY),
        migrations.AlterField(
            model_name="contact",
            name="person",
            field=models.ForeignKey(
                blank=True,
                editable=False,
                on_delete=django.db.models.deletion.CASCADE,
                related_name="contacts",
                to="alerts.person",
            ),
        ),
    ]
