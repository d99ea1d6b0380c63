"""A simulated line behind an embedded OPC UA server, read by the real service."""

import asyncio
import time
from itertools import islice, takewhile
from pathlib import Path

from gradeline.live.runtime import Runtime
from gradeline.server import free_port, serve
from gradeline.settings import Settings
from gradeline.store import alarm_queries
from gradeline_adapters.line_file import load_line
from gradeline_adapters.opcua import OpcUaSettings
from gradeline_adapters.publishers import NAMESPACE, Publish, opcua_publisher, play
from gradeline_models.line import Line
from gradeline_models.simulation.scenario import Leak, Scenario
from gradeline_models.simulation.simulator import simulate

_LEAK = Leak(at_s=1260, km=36.5, percent=2)
_LEAD_IN_S = 1200
_LEAD_IN_SPEED = 400
_FAST_FOR_S = 2 * 3600


async def run_demo(port: int, speed: float, folder: Path) -> None:
    line, url = load_line(Path(__file__).with_name("demo_line.toml")), f"opc.tcp://127.0.0.1:{free_port()}"
    # Each run is a line of its own, so that it does not take up an earlier run's leak.
    line = line.model_copy(update={"name": time.strftime("demo-%Y%m%d-%H%M%S")})
    source = OpcUaSettings(kind="opcua", url=url, namespace=NAMESPACE, queue_size=5000, publishing_s=0.2)
    settings = Settings(
        lines=(line.name,), database=str(folder / "demo.db"), port=port, source=(source,), late_wait_s=1
    )
    runtime = Runtime(settings, [line])
    async with opcua_publisher(line, url) as publish:
        await asyncio.gather(serve(runtime), _simulate(line, publish, runtime, speed), _print_alarms(runtime, line))


async def _simulate(line: Line, publish: Publish, runtime: Runtime, speed: float) -> None:
    """The line's clock starts in the past and runs fast until it meets the wall clock."""
    start = round(time.time() - _FAST_FOR_S)
    frames = ((start + seconds, values) for seconds, values in simulate(line, Scenario(seed=1, leak=(_LEAK,))))
    while not runtime.is_ready():
        await asyncio.sleep(0.1)
    print(
        f"Simulated line: learning its baseline, then a {_LEAK.percent:g} % leak opens at km {_LEAK.km}.",
        flush=True,
    )
    await play(islice(frames, round(_LEAD_IN_S / (line.scan_s or 1))), publish, _LEAD_IN_SPEED)
    await play(takewhile(lambda frame: frame[0] < time.time(), frames), publish, speed)
    await play(frames, publish, 1)


async def _print_alarms(runtime: Runtime, line: Line) -> None:
    printed = set()
    while True:
        await asyncio.sleep(0.5)
        for alarm in await asyncio.to_thread(alarm_queries.open_on, runtime.database, line.name):
            if alarm.id not in printed:
                printed.add(alarm.id)
                print(f"ALARM {alarm.id} ({alarm.kind}): {alarm.summary}", flush=True)
