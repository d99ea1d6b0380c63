"""The volume balance, its learned baseline, and the over-and-short figures."""
