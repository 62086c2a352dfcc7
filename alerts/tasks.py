"""The `alert` worker's tasks. Each only looks at rows, so losing or repeating one is harmless."""

from celery import shared_task

from alerts import worker
from alerts.delivery import messages, polling

messages.warm_up()

advance = shared_task(name="alerts.advance")(worker.advance)
notify = shared_task(name="alerts.notify")(worker.notify)
poll = shared_task(name="alerts.poll")(polling.poll)
