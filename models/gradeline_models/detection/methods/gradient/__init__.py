"""The steady-state gradient line against its learned baseline."""
