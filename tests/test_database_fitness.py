"""Which PostgreSQL addresses are served, and which are refused at the start."""

import pytest
import sqlalchemy as sa

from gradeline.server import free_port
from gradeline.store.database import Database
from gradeline_models.errors import InputError
from tests.support.databases import Administrator, pgbouncer


def stores_an_alarm(worker):
    alarm = worker.record(1)
    return worker.post(f"{alarm}/acknowledge", note="45 m³/h, Ду 500").json()["note"] == "45 m³/h, Ду 500"


def test_an_encoding_without_our_signs_is_refused_but_can_be_backed_up(start, postgresql):
    server = Administrator(postgresql)
    server.run(
        f"DROP DATABASE {server.name}", f"CREATE DATABASE {server.name} ENCODING WIN1251 LOCALE 'C' TEMPLATE template0"
    )
    with pytest.raises(InputError, match=r"WIN1251.*UTF8"):
        start(postgresql)
    assert Database(postgresql).counter("journal") == 0


def test_a_read_only_database_is_refused_and_a_clients_encoding_does_not_matter(start, postgresql, monkeypatch):
    server = Administrator(postgresql)
    server.run(f"ALTER DATABASE {server.name} SET default_transaction_read_only = on")
    with pytest.raises(InputError, match="read-only"):
        start(postgresql)
    server.run(f"ALTER DATABASE {server.name} RESET ALL")
    monkeypatch.setenv("PGCLIENTENCODING", "WIN1251")
    assert stores_an_alarm(start(postgresql))


def test_of_several_hosts_the_one_that_answers_is_used(start, postgresql):
    url = sa.make_url(postgresql)
    user = url.username + (f":{url.password}" if url.password else "")
    hosts = f"127.0.0.1:{free_port()},[::1]:{free_port()},{url.host}" + (f":{url.port}" if url.port else "")
    assert stores_an_alarm(start(f"postgresql://{user}@{hosts}/{url.database}?application_name=a%20b"))


def test_pgbouncer_works_by_the_session_and_is_refused_by_the_transaction(start, postgresql):
    with pgbouncer(postgresql, "transaction") as address, pytest.raises(InputError, match="pool_mode = session"):
        start(address)
    with pgbouncer(postgresql, "session") as address:
        first, second = start(address), start(address)
        assert stores_an_alarm(first) and (list(first.runtime.board.watches), second.runtime.board.watches) == (
            ["crude"],
            {},
        )
        first.crash()
        second.turn_until(lambda: second.runtime.board.watches)
