"""The transient model, its self-calibration and its likelihood tests."""
