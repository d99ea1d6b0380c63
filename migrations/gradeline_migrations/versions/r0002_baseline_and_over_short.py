"""Ruptures, closed losses and the orders about them, and over and short."""

import sqlalchemy as sa
from alembic import op

revision = "r0002"
down_revision = "r0001"


def upgrade() -> None:
    op.add_column("alarms", sa.Column("is_rupture", sa.Boolean(), nullable=False, server_default=sa.false()))
    # Lists serve an alarm's JSON as it is stored, so the older ones need the new fields too.
    op.execute(
        sa.text("UPDATE alarms SET document = substr(document, 1, length(document) - 1) || :fields").bindparams(
            fields=',"rupture":false,"methods":[],"disproved":false}'
        )
    )
    op.create_table(
        "closed_losses",
        sa.Column("line", sa.Text(), nullable=False),
        sa.Column("closed_m3h", sa.Double()),
        sa.Column("accepted_m3h", sa.Double()),
        sa.PrimaryKeyConstraint("line"),
    )
    op.create_table(
        "baseline_orders",
        sa.Column("position", sa.BigInteger(), nullable=False, autoincrement=False),
        sa.Column("line", sa.Text(), nullable=False),
        sa.Column("action", sa.Text(), nullable=False),
        sa.PrimaryKeyConstraint("position"),
    )
    op.create_table(
        "hour_balances",
        sa.Column("line", sa.Text(), nullable=False),
        sa.Column("start", sa.Double(), nullable=False),
        sa.Column("metered_s", sa.Double(), nullable=False),
        sa.Column("in_m3", sa.Double(), nullable=False),
        sa.Column("out_m3", sa.Double(), nullable=False),
        sa.Column("packed_m3", sa.Double(), nullable=False),
        sa.Column("shrunk_m3", sa.Double(), nullable=False),
        sa.Column("usual_m3", sa.Double(), nullable=False),
        sa.PrimaryKeyConstraint("line", "start"),
    )
