"""A site that stays up, and runs each study that its own file allows."""
