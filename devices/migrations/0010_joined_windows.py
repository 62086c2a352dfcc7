from django.db import migrations, models


class Migration(migrations.Migration):
    dependencies = [
        ("devices", "0009_pending_batches"),
    ]

    operations = [
        migrations.AddField(
            model_name="window",
            name="parts",
            field=models.SmallIntegerField(null=True),
        ),
    ]
