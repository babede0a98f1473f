"""A coordinator that stays up, and queues the studies of analysts for standing sites."""
