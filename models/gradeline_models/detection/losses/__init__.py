"""Last stage: joins what the methods claim into losses."""
