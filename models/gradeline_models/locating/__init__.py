"""The published ways to place and size a loss in steady flow."""
