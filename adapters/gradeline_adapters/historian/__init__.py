"""Historian exports: from their layouts to one series a tag, in time order."""
