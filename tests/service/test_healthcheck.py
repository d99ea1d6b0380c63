import json
import subprocess
import sys
import threading
from contextlib import contextmanager
from pathlib import Path

import pytest
import uvicorn
from cryptography.hazmat.primitives.asymmetric import rsa
from cryptography.hazmat.primitives.serialization import Encoding

from gradeline.api.app import create_app
from gradeline.healthcheck import address_of
from gradeline.server import free_port
from gradeline_adapters.opcua.certificates import self_signed
from tests.support.certificates import key_text
from tests.support.servers import wait_for


@contextmanager
def listening(runtime, port, **tls):
    server = uvicorn.Server(uvicorn.Config(create_app(runtime), port=port, lifespan="off", log_config=None, **tls))
    threading.Thread(target=server.run, daemon=True).start()
    try:
        yield wait_for(lambda: server.started)
    finally:
        server.should_exit = True


@pytest.mark.parametrize("has_tls", [False, True])
def test_the_images_health_check_follows_the_service_file(start, tmp_path, has_tls):
    (row,) = [row for row in (Path(__file__).parents[2] / "Dockerfile").read_text().splitlines() if "HEALTH" in row]
    port, tls, file = free_port(), {}, tmp_path / "service.toml"
    file.write_text(f"host = '0.0.0.0'\nport = {port}")
    command = [sys.executable, *json.loads(row.partition("CMD")[2])[1:], "gradeline", "serve", file]
    if has_tls:
        key = rsa.generate_private_key(65537, 2048)
        tls = {"ssl_certfile": tmp_path / "tls.pem"}
        tls["ssl_certfile"].write_bytes(self_signed(key, "urn:a").public_bytes(Encoding.PEM) + key_text(key))
    assert subprocess.run(command, capture_output=True).returncode == 1
    with listening(start().runtime, port, **tls):
        assert subprocess.run(command).returncode == 0


def test_the_address_is_that_of_the_containers_command(tmp_path):
    (file := tmp_path / "service.toml").write_text("host = '::'\nport = 9000")
    assert address_of(["/sbin/init", "--", "gradeline", "serve", "--log-level", "info", str(file), ""]) == ("::1", 9000)
    assert address_of(["gradeline", "serve", str(file), "--port=9001"]) == ("::1", 9001)
    assert address_of(["sh"]) == ("127.0.0.1", 8080)
