"""The rupture test."""
