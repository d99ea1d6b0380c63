"""Outflow, spill, risk and fits in the units of users, shared by the commands and the API."""
