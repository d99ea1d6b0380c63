"""Plant protocols, files and receivers."""
