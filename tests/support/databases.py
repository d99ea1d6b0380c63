import os
import shutil
import subprocess
import tempfile
from contextlib import contextmanager
from pathlib import Path

import sqlalchemy as sa

from gradeline.server import free_port
from tests.support.servers import installed, process, wait_for_port


class Administrator:
    """Does to one database on the shared server what outages and failovers do."""

    def __init__(self, address):
        self.url = sa.make_url(address)
        self.name = self.url.database
        server = self.url.set(drivername="postgresql+psycopg", database="postgres")
        self._engine = sa.create_engine(server, isolation_level="AUTOCOMMIT", poolclass=sa.NullPool)

    def run(self, *statements):
        with self._engine.connect() as connection:
            for statement in statements:
                connection.exec_driver_sql(statement)

    @contextmanager
    def down(self):
        self.run(
            f"ALTER DATABASE {self.name} ALLOW_CONNECTIONS false",
            f"SELECT pg_terminate_backend(pid) FROM pg_stat_activity WHERE datname = '{self.name}'",
        )
        while True:
            with self._engine.connect() as connection:
                if not connection.exec_driver_sql(
                    f"SELECT 1 FROM pg_stat_activity WHERE datname = '{self.name}'"
                ).all():
                    break
        try:
            yield
        finally:
            self.run(f"ALTER DATABASE {self.name} ALLOW_CONNECTIONS true")

    def make_copy(self):
        with self.down():
            self.run(f"CREATE DATABASE {self.name}_copy TEMPLATE {self.name}")

    def fail_over_to_copy(self):
        self.run(f"DROP DATABASE {self.name} WITH (FORCE)", f"ALTER DATABASE {self.name}_copy RENAME TO {self.name}")


@contextmanager
def pgbouncer(address, mode):
    """Yields the address of the same database behind the pooler."""
    url, port = sa.make_url(address), free_port()
    user = "postgres" if os.geteuid() == 0 else None  # it will not run as root
    target = f"host={url.host} port={url.port or 5432} user={url.username}"
    target += f" password={url.password}" if url.password else ""
    with tempfile.TemporaryDirectory() as folder:
        if user:
            shutil.chown(folder, user)
        settings = ["[databases]", f"* = {target}", "[pgbouncer]", "listen_addr = 127.0.0.1", f"listen_port = {port}"]
        settings += ["unix_socket_dir =", "auth_type = any", f"pool_mode = {mode}"]
        (file := Path(folder, "pgbouncer.ini")).write_text("\n".join(settings))
        with process(installed("pgbouncer"), file, user=user, stderr=subprocess.DEVNULL):
            wait_for_port(port)
            yield url.set(host="127.0.0.1", port=port).render_as_string(hide_password=False)
