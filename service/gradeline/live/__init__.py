"""The running service: from samples that arrive to alarms that are delivered."""
