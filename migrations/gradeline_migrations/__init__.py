"""Alembic revisions of the Gradeline database."""
