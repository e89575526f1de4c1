"""Work in the background: the queue, the morning run, re-plans, standing approval and notices."""
