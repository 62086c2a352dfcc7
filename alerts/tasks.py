"""The `alert` worker's tasks. Each only looks at rows, so losing or repeating one is harmless."""

from celery import shared_task

from alerts import messages, polling, progress

messages.warm_up()

advance = shared_task(name="alerts.advance")(progress.advance)
notify = shared_task(name="alerts.notify")(progress.notify)
poll = shared_task(name="alerts.poll")(polling.poll)
