"""Leak detection for one line: frames in, findings out."""
