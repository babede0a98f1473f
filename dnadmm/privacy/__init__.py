"""What a site discloses, and the limits that it puts on that."""
