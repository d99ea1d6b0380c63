import httpx
import pytest

from gradeline.server import free_port
from tests.support.servers import GRADELINE, process, wait_for


def test_demo_raises_a_placed_leak_alarm(tmp_path):
    port = free_port()
    with process(*GRADELINE, "demo", "--port", port, cwd=tmp_path):
        (alarm,) = wait_for(
            lambda: httpx.get(f"http://127.0.0.1:{port}/api/v1/alarms?kind=leak", trust_env=False).json()["items"]
        )
    assert alarm["km"] == pytest.approx(36.5, abs=3)
