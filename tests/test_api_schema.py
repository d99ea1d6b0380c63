import json
import os
import subprocess
import sys
from pathlib import Path

from tests.support.servers import service, wait_for

TOKEN = "a-token-for-this-test-only-0123456789"


def test_schemathesis_finds_no_server_error(start, postgresql, leak_frames, examples, tmp_path, monkeypatch):
    worker = start(postgresql)
    worker.feed(leak_frames[:550])
    (alarm,) = worker.items("alarms")
    worker.crash()
    monkeypatch.setenv("TOKEN", TOKEN)
    settings = f"database = '{postgresql}'\n[[token]]\nname = 'a'\nrole = 'admin'\nsecret = {{env = 'TOKEN'}}"
    # With names that exist, requests get past the 404s.
    known = {"path.name": "crude", "path.alarm_id": alarm["id"], "query.tag": "FT-IN"}
    (tmp_path / "schemathesis.toml").write_text(
        "[parameters]\n" + "".join(f"{json.dumps(k)} = '{v}'\n" for k, v in known.items())
    )
    options = [
        "--checks",
        "not_a_server_error,response_schema_conformance",
        "--phases",
        "coverage,fuzzing",
        "--seed",
        "1",
    ]
    options += [
        "--max-examples",
        os.environ.get("GRADELINE_TEST_EXAMPLES", "5"),
        "--header",
        f"Authorization: Bearer {TOKEN}",
    ]
    with service(tmp_path, examples / "crude.toml", settings) as api:
        wait_for(lambda: api.get("/readyz").status_code == 200)
        command = [
            Path(sys.executable).with_name("schemathesis"),
            "run",
            str(api.base_url.join("/openapi.json")),
            *options,
        ]
        done = subprocess.run(
            command, cwd=tmp_path, capture_output=True, text=True, env=os.environ | {"NO_PROXY": "127.0.0.1"}
        )
    assert done.returncode == 0, done.stdout
