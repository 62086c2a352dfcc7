from django.db import migrations, models


class Migration(migrations.Migration):
    dependencies = [
        ("detection", "0004_true_time"),
    ]

    operations = [
        migrations.AddField(
            model_name="savedstate",
            name="proof",
            field=models.BinaryField(default=b""),
        ),
        migrations.AlterField(
            model_name="lease",
            name="token",
            field=models.BigIntegerField(help_text="0 or less when nobody holds it."),
        ),
    ]
