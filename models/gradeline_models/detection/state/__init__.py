"""Second stage: what the line holds and what it is doing."""
