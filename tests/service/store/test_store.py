import numpy as np
import pytest
import sqlalchemy as sa
from alembic import command
from alembic.autogenerate import compare_metadata
from alembic.config import Config
from alembic.migration import MigrationContext

from gradeline.alarms.alarm import Alarm
from gradeline.commands.backup import command as back_up
from gradeline.history.samples import History
from gradeline.store import archive_rounds, audit, scratch
from gradeline.store.database import Database
from gradeline.store.scratch import ScratchBytes
from gradeline.store.tables import alarms, checkpoints, journal, journal_parts, metadata
from gradeline_adapters.samples import Sample
from gradeline_models.errors import InputError
from tests.support.recordings import START
from tests.support.worker import edited

DAY_S = 86_400


def test_migrations_build_the_tables_that_the_code_uses(database):
    with Database(database).engine.connect() as connection:
        assert compare_metadata(MigrationContext.configure(connection), metadata) == []


def test_an_alarm_of_the_first_tables_is_listed_with_the_newer_fields(start, database):
    url = database if "://" in database else f"sqlite:///{database}"
    alarm = Alarm(id="a", line="crude", kind="leak", summary="Утечка }", raised_at=START)
    newer = {"rupture", "methods", "disproved", "acknowledged_rate_m3h", "period", "period_id", "suppressed"}
    document = alarm.model_dump_json(exclude=newer)
    row = dict.fromkeys(("position", "change", "raised_at", "changed_at"), 0) | {
        "document": document,
        "announced": document,
    }
    row |= alarm.model_dump(include={"id", "line", "kind", "state"})
    row |= {"is_open": True, "is_acknowledged": False, "to_dismiss": False}
    with sa.create_engine(url, poolclass=sa.NullPool).begin() as connection:
        config = Config(attributes={"connection": connection})
        config.set_main_option("script_location", "gradeline_migrations:.")
        command.upgrade(config, "r0001")
        connection.execute(alarms.insert().values(row))
    worker = start(database, webhook=[{"name": "chief", "url": "http://127.0.0.1:1", "escalate_after_s": 60}])
    assert worker.items("alarms", kind="leak") == [alarm.model_dump(mode="json")]
    assert [message["type"] for message in worker.items("deliveries", alarm_id="a")] == ["alarm.escalated"]


def test_samples_are_acknowledged_only_once_stored(start, database):
    worker, acknowledged = start(database), []
    worker.runtime.intake.submit([Sample("FT-IN", START, 1.0)], lambda: acknowledged.append(True))
    for old, new, stored in [("journal", "away", False), ("away", "journal", True)]:
        with worker.runtime.database.transaction() as connection:
            connection.exec_driver_sql(f"ALTER TABLE {old} RENAME TO {new}")
        worker.turn()
        assert bool(acknowledged) == ("intake" not in worker.runtime.problems()) == stored


def test_archiving_keeps_every_sample_exactly_and_empties_the_journal(start, database):
    worker, random = start(database), np.random.default_rng(1)
    times, values = START + np.cumsum(random.uniform(0.01, 30, 1000)), random.normal(0, 1e3, 1000)
    for part in np.split(random.permutation(1000), 4):
        worker.submit([Sample("FT-IN", times[i], values[i], 0x40000000, historical=True) for i in [*part, 0]])
        worker.turn(later_s=301)
    worker.turn(later_s=301)
    assert worker.runtime.database.rows(journal.select()) == worker.runtime.database.rows(journal_parts.select()) == []
    assert worker.runtime.engine.history.samples_in_memory == 0
    worker.crash()
    stored = start(database).runtime.engine.history.read(["FT-IN"], 0)["FT-IN"]
    assert np.array_equal(stored[:, :3], np.column_stack([times, values, np.full(1000, 0x40000000)]))


def test_retention_spares_the_samples_around_a_loss_and_no_other_alarm(start, database):
    worker = start(database, retention_days=2)
    worker.submit([Sample("FT-IN", START + day * DAY_S, day, historical=True) for day in range(5)])
    worker.record(1, raised_at=START + 2 * DAY_S + 600, ended_at=START + 2 * DAY_S + 900)
    worker.record(2, "instrument", raised_at=START + DAY_S, tag="FT-IN")
    worker.record(3, raised_at=START + 4.3 * DAY_S, onset_at=START + 4 * DAY_S + 600)

    def days_kept_after(seconds):
        worker.turn(later_s=seconds)
        worker.turn()
        return worker.runtime.engine.history.read(["FT-IN"], 0)["FT-IN"][:, 1].tolist()

    assert [days_kept_after(s) for s in (301, DAY_S, 2 * DAY_S, 9 * DAY_S)] == [[0, 1, 2, 3, 4]] * 2 + [[2, 4]] * 2


@pytest.mark.parametrize("archived", [False, True])
def test_a_crash_during_a_leak_changes_nothing(start, database, leak_frames, tmp_path, archived):
    steady, worker = start(str(tmp_path / "steady.db")), start(database)
    steady.feed(leak_frames[:700])
    worker.feed(leak_frames[:500])
    worker.feed(leak_frames[500:600])
    if archived:
        archive_rounds.begin(worker.runtime.database, worker.runtime.engine.history.position)
        worker.runtime.loops["keeper"].run_once()
        assert worker.runtime.database.counter("archived") > 0
    worker.crash()
    worker = start(database)
    worker.feed(leak_frames[600:700])
    assert worker.items("alarms") == steady.items("alarms") != []


def test_a_sqlite_file_takes_one_service(start):
    start()
    with pytest.raises(InputError, match="another service"):
        start()


@pytest.mark.parametrize("onto", ["sqlite", "postgresql"])
def test_backup_and_restore_carry_a_running_leak_to_the_other_kind(start, run, postgresql, leak_frames, tmp_path, onto):
    old, new = [postgresql, str(tmp_path / "other.db")][:: 1 if onto == "sqlite" else -1]
    worker = start(old)
    worker.feed(leak_frames[:550])
    (before,), hours = worker.items("alarms"), worker.items("lines/crude/over-short")

    def command_on(database, name):
        (tmp_path / "service.toml").write_text(f"lines = ['-']\ndatabase = '{database}'")
        run(name, tmp_path / "service.toml", tmp_path / "backup.db", text=True)

    command_on(old, "backup")
    command_on(new, "restore")
    with pytest.raises(InputError, match="not empty"):
        command_on(new, "restore")
    restored = start(new)
    assert restored.items("lines/crude/over-short") == hours != []
    restored.feed(leak_frames[550:600])
    assert len(restored.items("lines/crude/history", tag="FT-IN", end=int(START) + 3000)) == 600
    (after,) = restored.items("alarms")
    assert after["id"] == before["id"] and after["volume_m3"] > before["volume_m3"]
    assert restored.post(f"alarms/{after['id']}/acknowledge").status_code == 200


def test_a_backup_leaves_an_earlier_releases_database_and_its_copy_at_their_revision(database, tmp_path):
    service_file, backup = tmp_path / "service.toml", tmp_path / "backup.db"
    service_file.write_text(f"lines = ['-']\ndatabase = '{database}'")
    Database(database, migrate_to=None).engine.dispose()
    with pytest.raises(InputError, match="nothing to back up"):
        back_up(service_file, backup)
    old = Database(database, migrate_to="r0001")
    with old.transaction() as connection:
        audit.add(connection, "somebody", "noted", "From the first release.")
    back_up(service_file, backup)
    for address in (database, str(backup)):
        found = Database(address, migrate_to=None)
        assert found.revision == "r0001" and [event.actor for event in audit.newest(found, None)] == ["somebody"]
    assert Database(str(backup)).revision > "r0001"


def test_workers_share_lines_and_show_each_others(start, postgresql, crude, leak_frames):
    lines = [crude.model_copy(update={"name": name}) for name in "abcd"]
    first, second = workers = start(postgresql, lines), start(postgresql, lines)
    second.feed(leak_frames[:550])
    for worker in workers * 4:
        worker.turn()
    assert [sorted(worker.runtime.overview.watches) for worker in workers] == [["a", "b"], ["c", "d"]]
    assert sorted(alarm["line"] for alarm in first.items("alarms")) == list("abcd")
    assert first.items("lines") == second.items("lines") and first.get("lines/d") == second.get("lines/d")
    heads = [worker.get("lines/a/gradient")["modelled_head_m"] for worker in workers]
    assert heads[0] == pytest.approx(heads[1], abs=0.01)
    for worker in workers * 4:
        worker.turn(later_s=11)
    assert first.runtime.problems() == {f"line {name}": "blind" for name in "abcd"}


def test_each_worker_reads_and_archives_its_own_lines_and_shows_the_history_of_all(start, postgresql, crude):
    def with_own_tags(name):
        content = crude.model_dump(by_alias=True)
        instruments = [item | {"tag": f"{name}%{item['tag']}"} for item in content["instrument"]]
        return type(crude).model_validate(content | {"name": name, "instrument": instruments})

    def send(worker, *seconds):
        worker.submit([Sample(f"{name}%FT-IN", START + s, s, historical=True) for name in "ab" for s in seconds])

    def history(worker):
        return [worker.items(f"lines/{name}/history", tag=f"{name}%FT-IN", end=int(START) + 60) for name in "ab"]

    lines = [with_own_tags(name) for name in "ab"]
    first, second = workers = start(postgresql, lines), start(postgresql, lines)
    for worker in workers * 3:
        worker.turn(later_s=4)
    send(first, 1, 2, 3)
    second.turn()
    assert [worker.runtime.engine.history.samples_read for worker in workers] == [3, 3]
    for worker in workers * 2:
        worker.turn(later_s=301 * (worker is first and not worker.runtime.database.counter("archiving")))
    assert first.runtime.database.counter("archived") == first.runtime.database.counter("journal")
    assert [worker.runtime.engine.history.samples_read for worker in workers] == [3, 3]

    send(second, 4, 5)
    first.turn()
    assert history(first) == history(second) and [len(points) for points in history(first)] == [5, 5]
    second.crash()
    first.turn_until(lambda: len(first.runtime.overview.watches) == 2)
    assert first.runtime.engine.history.samples_in_memory == 4 and history(first) == history(second)


def test_a_shard_that_nobody_follows_is_archived_and_an_edit_of_the_files_loses_nothing(start, crude):
    worker = start()
    worker.submit([Sample("FT-IN", START, 1.0)])
    worker.runtime.close()
    worker = start(lines=[edited(crude, "PT-029", tag="PT-030")])  # its shard has another number
    worker.submit([Sample("FT-IN", START + 1, 2.0)])
    runtime = worker.runtime
    runtime.engine.history.follow_only(runtime.intake.shards, ())
    for later_s, is_archived in ((301, False), (91, True)):
        worker.ahead_s += later_s
        with worker.clock():
            runtime.loops["keeper"].run_once()
        assert bool(runtime.database.counter("archived")) == is_archived
    assert History(runtime.database).read(["FT-IN"], 0)["FT-IN"][:, 1].tolist() == [1.0, 2.0]


def test_scratch_bytes_stay_in_memory_when_the_disk_is_full():
    kept, pages = ScratchBytes(b"kept"), scratch._file().execute("PRAGMA page_count").fetchone()[0]
    large = bytes(16384 * (pages + 1))
    scratch._file().execute(f"PRAGMA max_page_count = {pages}")
    try:
        refused = ScratchBytes(large)
    finally:
        scratch._file().execute("PRAGMA max_page_count = 1000000000")
    assert (kept.read(), refused.read()) == (b"kept", large)
    refused.write(b"small")
    assert refused.read() == b"small"


def test_a_worker_that_has_lost_its_locks_cannot_write(start, postgresql, leak_frames):
    old, new = start(postgresql), start(postgresql)
    holders = "SELECT pg_terminate_backend(pid, 5000) FROM pg_locks JOIN pg_database d ON d.oid = database"
    new.runtime.database.rows(
        sa.text(
            f"{holders} WHERE mode = 'ExclusiveLock' AND locktype = 'advisory' AND datname = current_database() LIMIT 1"
        )
    )
    new.turn()
    new.feed(leak_frames[:600])
    (alarm,) = new.items("alarms")
    saved = new.runtime.database.rows(checkpoints.select())
    old.runtime.loops["engine"].run_once()  # it still believes that the line is its own
    assert "engine" in old.runtime.problems()
    old.turn()
    assert (old.runtime.overview.watches, old.items("alarms")) == ({}, [alarm])
    assert new.runtime.database.rows(checkpoints.select()) == saved
