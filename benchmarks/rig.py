"""Scratch servers for the benchmarks, all on loopback."""

import getpass
import os
import shutil
import subprocess
import uuid
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

import sqlalchemy as sa

TRUNK = Path(__file__).with_name("trunk.toml")


@contextmanager
def scratch_database() -> Iterator[str]:
    url = sa.make_url(os.environ.get("GRADELINE_TEST_POSTGRES", "postgresql+psycopg://postgres@127.0.0.1/postgres"))
    name = f"gradeline_bench_{uuid.uuid4().hex}"
    server = sa.create_engine(url, isolation_level="AUTOCOMMIT", poolclass=sa.NullPool)  # it may restart meanwhile
    with server.connect() as connection:
        connection.exec_driver_sql(f"CREATE DATABASE {name}")
    try:
        yield url.set(database=name).render_as_string(hide_password=False)
    finally:
        with server.connect() as connection:
            connection.exec_driver_sql(f"DROP DATABASE {name} WITH (FORCE)")


@contextmanager
def process(*command: object) -> Iterator["subprocess.Popen[bytes]"]:
    with subprocess.Popen([str(part) for part in command], stdout=subprocess.DEVNULL) as running:
        try:
            yield running
        finally:
            running.kill()


@contextmanager
def mosquitto(folder: Path, port: int) -> Iterator[None]:
    """With the queue sizes of deploy/mosquitto.conf."""
    settings = [f"listener {port} 127.0.0.1", "allow_anonymous true", f"user {getpass.getuser()}", "log_dest none"]
    settings += ["max_queued_messages 2000000", "max_inflight_messages 2000"]
    (folder / "mosquitto.conf").write_text("\n".join(settings))
    with process(shutil.which("mosquitto") or "/usr/sbin/mosquitto", "-c", folder / "mosquitto.conf"):
        yield
