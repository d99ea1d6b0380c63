"""Each line's description, what outlasts its learned state, and the rate at which a loss was acknowledged."""

import sqlalchemy as sa
from alembic import op

revision = "r0003"
down_revision = "r0002"


def upgrade() -> None:
    op.create_table(
        "descriptions",
        sa.Column("digest", sa.Text(), nullable=False),
        sa.Column("document", sa.Text(), nullable=False),
        sa.PrimaryKeyConstraint("digest"),
    )
    op.add_column("alarms", sa.Column("description", sa.Text()))
    op.add_column("checkpoints", sa.Column("description", sa.Text()))
    op.add_column("checkpoints", sa.Column("standing", sa.Text()))
    # Lists serve an alarm's JSON as it is stored, so the older ones need the new field too.
    op.execute(
        sa.text("UPDATE alarms SET document = substr(document, 1, length(document) - 1) || :field").bindparams(
            field=',"acknowledged_rate_m3h":null}'
        )
    )
    op.execute("INSERT INTO counters (name, value) VALUES ('reloads', 0)")
