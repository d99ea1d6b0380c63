"""The database's tables, as the newest migration leaves them. Times are Unix seconds."""

from sqlalchemy import JSON, BigInteger, Boolean, Column, Double, Integer, LargeBinary, MetaData, Table, Text

metadata = MetaData()

samples = Table(
    "samples",
    metadata,
    Column("line", Text, primary_key=True),
    Column("tag", Text, primary_key=True),
    Column("time", Double, primary_key=True),
    Column("value", Double),  # in the instrument's unit; null when bad
    Column("raw_quality", BigInteger),
    Column("received_at", Double, nullable=False),
)

alarms = Table(
    "alarms",
    metadata,
    Column("position", Integer, primary_key=True),
    Column("id", Text, nullable=False, unique=True),
    Column("line", Text, nullable=False),
    Column("kind", Text, nullable=False),
    Column("is_open", Boolean, nullable=False),
    Column("document", JSON, nullable=False),  # what the monitor says; the columns below are the dispatcher's
    Column("acknowledged_at", Double),
    Column("note", Text),
)

checkpoints = Table(
    "checkpoints",
    metadata,
    Column("line", Text, primary_key=True),
    Column("time", Double, nullable=False),
    Column("state", LargeBinary, nullable=False),
)

outbox = Table(
    "outbox",
    metadata,
    Column("position", Integer, primary_key=True),
    Column("message_id", Text, nullable=False),
    Column("receiver", Text, nullable=False),
    Column("body", Text, nullable=False),
)
