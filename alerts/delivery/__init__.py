"""Getting a message out: wording it, queueing it, sending it and recording the outcome."""
