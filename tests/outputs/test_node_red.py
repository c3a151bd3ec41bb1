"""The shipped flow in a real Node-RED: `npm install node-red`, and put it on the PATH."""

import shutil
import subprocess
import urllib.request
from pathlib import Path

import pytest

from tests.broker import free_port, wait_for

FLOW = Path(__file__).parents[2] / "examples" / "node-red.json"
FIT = """edge-train fit --time hours --readings vibration --threshold 10 --degradation wiener
--param drift=0.2 --param volatility=0.05 --param noise_std=0.1"""


@pytest.mark.soak
@pytest.mark.skipif(not shutil.which("node-red"), reason="NOT TESTED: node-red is not installed")
def test_flow_sends_readings_receives_the_alarm_and_resets(site):
    subprocess.run([*FIT.split(), "-o", site.folder / "pump.rul"], check=True)
    pump = {"model": "pump.rul", "topic": "plant/pump7/readings"}
    site.start({"pump7": pump}, commands={"reset": True})
    flow, log, port = site.folder / "flow.json", site.folder / "node-red.log", free_port()
    flow.write_text(FLOW.read_text().replace('"1883"', f'"{site.broker.port}"'))
    command = ["node-red", "--userDir", site.folder / "node-red", "--port", str(port)]
    command += ["--no-telemetry", "-D", "uiHost=127.0.0.1", flow]
    with log.open("wb") as output, subprocess.Popen(command, stdout=output) as node_red:
        try:
            wait_for(lambda: "pump7: alarm critical" in log.read_text(), log.read_text)
            site.scada.publish("rul/gw1/moved/rul", b"")
            button = f"http://127.0.0.1:{port}/inject/repaired"
            urllib.request.build_opener(urllib.request.ProxyHandler({})).open(button, b"").close()
            wait_for(lambda: "A new life has begun." in log.read_text(), log.read_text)
            wait_for(lambda: site.scada.forecasts("pump7")[-1]["time"] in (1, 2, 3))
        finally:
            node_red.kill()
    assert "[error]" not in log.read_text() and "[warn] [rbe" not in log.read_text()
    assert site.agent.status()["rejected"] == 0
