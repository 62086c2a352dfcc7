from contextlib import suppress

from redis import RedisError

from backend.celery import app


def test_a_worker_whose_redis_dies_before_it_acknowledges_a_task_still_takes_others(redis):
    options = app.conf.broker_transport_options
    with app.connection_for_read(redis.url, transport_options=options) as connection:
        queue = connection.SimpleQueue("nudges")
        queue.consumer.qos(prefetch_count=1)
        queue.put("look")
        task = queue.get(timeout=60)
        assert not queue.channel.qos.can_consume()
        redis.process.finish()
        with suppress(RedisError):
            task.ack()
        assert queue.channel.qos.can_consume()
