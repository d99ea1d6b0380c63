"""Third stage: independent ways to find a loss."""
