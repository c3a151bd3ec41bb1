"""The systemd units, what the agent asks of the kernel, and the offline archive."""

import ctypes.util
import os
import platform
import re
import subprocess
import sys
import sysconfig
import tarfile
import zipfile
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest

from edge_agent import load_model
from edge_agent.bundle.writer import assemble, save_model
from edge_agent.prognosis.method import Specification
from tests.broker import missing, require, wait_for
from tests.gateway.plant import asset, numbers, reading, undisturbed
from tests.models import wiener_model
from training.methods.onnx_graphs import GraphBuilder
from training.methods.regimes import fit_regimes

pytestmark = pytest.mark.slow

CORTEX_A72 = """Features\t: fp asimd evtstrm crc32 cpuid
CPU implementer\t: 0x41
CPU architecture: 8
CPU variant\t: 0x0
CPU part\t: 0xd08
CPU revision\t: 3
"""  # the core of a Raspberry Pi 4


def output(*command, **options):
    done = subprocess.run(command, capture_output=True, text=True, check=False, **options)
    assert done.returncode == 0, done.stdout + done.stderr
    return done.stdout + done.stderr


def files_under(root):
    return {str(path.relative_to(root)) for path in root.rglob("*") if path.is_file()}


@pytest.fixture(scope="module")
def units(tmp_path_factory):
    root = tmp_path_factory.mktemp("root")
    output("edge-agent", "service", "install", "--root", root)
    return root / "etc/systemd/system"


@pytest.fixture(scope="session")
def onnx_model(tmp_path_factory):
    """The file of a model whose likelihood is a small net in ONNX Runtime, and readings for it."""
    chance, wiener = np.random.default_rng(0), wiener_model(particles=1000)
    net = GraphBuilder([1, None])
    hidden = net.op("Tanh", net.op("MatMul", chance.uniform(0.1, 0.5, (8, 1)), net.input))
    outputs = net.op("Add", net.op("MatMul", [[0.7] * 8, [0.0] * 8], hidden), [[0.0], [-3.0]])
    wear = np.linspace(0, 10, 50)
    sensor = Specification(
        "learned",
        {"trained_range": [0.0, 10.0]},
        graphs={"likelihood": net.finish(outputs)},
        parts={"regimes": fit_regimes(wear[:, None], np.empty((50, 0)), 0 * wear, [0])},
    )
    spec = replace(wiener.spec, parts={**wiener.spec.parts, "sensor": sensor})
    path = tmp_path_factory.mktemp("onnx") / "net.rul"
    save_model(assemble(wiener.profile, spec), path)
    return path, [{"hours": 5 * i, "wear": i / 20 + chance.normal(0, 0.1)} for i in range(100)]


def test_install_keeps_settings_and_uninstall_leaves_them(tmp_path):
    output("edge-agent", "service", "install", "--root", tmp_path)
    config = tmp_path / "etc/edge-agent/agent.toml"
    config.write_text(mine := config.read_text() + "# mine\n")
    output("edge-agent", "service", "install", "--root", tmp_path)
    output("edge-agent", "service", "install", "--root", tmp_path, "--instance", "line2")
    assert config.read_text() == mine
    assert 'state_dir = "/var/lib/edge-agent-line2"' in config.with_name("line2.toml").read_text()
    template = (tmp_path / "etc/systemd/system/edge-agent@.service").read_text()
    assert "StateDirectory=edge-agent-%i\n" in template
    assert "--config /etc/edge-agent/%i.toml\n" in template

    output("edge-agent", "service", "uninstall", "--root", tmp_path)
    kept = "agent.toml", "line2.toml", "mosquitto.acl"
    assert files_under(tmp_path) == {f"etc/edge-agent/{name}" for name in kept}


@pytest.mark.parametrize("unit", ["edge-agent.service", "edge-agent@line2.service"])
def test_systemd_finds_the_unit_clean_and_well_confined(units, unit):
    analyze = require("systemd-analyze")
    assert output(analyze, "verify", "--recursive-errors=no", units / unit) == ""
    report = output(analyze, "security", "--offline=true", units / unit)
    assert float(re.search(r"Overall exposure level for \S+ ([\d.]+)", report)[1]) <= 2.0


def system_calls(group):
    lines = output(require("systemd-analyze"), "syscall-filter", group).splitlines()[1:]
    names = [line.strip() for line in lines if line.strip() and "#" not in line]
    return {call for name in names for call in (system_calls(name) if "@" in name else [name])}


def test_under_the_units_filter_it_works_and_connects_only_to_the_broker(site, units, onnx_model):
    if not ctypes.util.find_library("seccomp"):
        missing("libseccomp")
    unit = (units / "edge-agent.service").read_text()
    allowed, forbidden = re.findall(r"^SystemCallFilter=~?(.*)", unit, re.MULTILINE)
    calls = ",".join(system_calls(allowed) - system_calls(forbidden))
    confined = [sys.executable, Path(__file__).parents[1] / "gateway/confine.py", calls]
    for misdeed in "import os; os.setuid(os.getuid())", "import mmap; mmap.mmap(-1, 1, prot=7)":
        done = subprocess.run([*confined, sys.executable, "-c", misdeed], capture_output=True)
        assert b"PermissionError" in done.stderr

    trace = site.folder / "trace"
    # -D: the agent, and not strace, is our child, and gets our signals.
    tracer = [require("strace"), "-D", "-f", "-q", "-o", trace]
    path, readings = onnx_model
    site.start(asset("p", model=str(path)), wrapper=[*tracer, *confined])
    for one in readings:
        site.scada.publish("plant/p", one)
    site.agent.reload()
    assert site.scada.wait_forecasts("p", len(readings))[-1]["rul"] is not None
    assert site.agent.status()["online"]
    assert site.agent.stop() == 0

    traced = trace.read_text().partition("SECCOMP_SET_MODE_FILTER, 0, {")[2]
    assert "libonnxruntime" in traced or "onnxruntime_pybind11" in traced
    refused = re.findall(r".*EPERM.*", traced)
    assert [line for line in refused if "fchown" not in line] == []  # SQLite tries that as root
    peers = set(re.findall(r"(?:connect|sendto|sendmsg)\(.*?(\{sa_family=[^}]*\})", traced))
    broker = f'sin_port=htons({site.broker.port}), sin_addr=inet_addr("127.0.0.1")'
    assert peers == {f"{{sa_family=AF_INET, {broker}}}"}
    assert set(re.findall(r"socket(?:pair)?\((\w+)", traced)) <= {"AF_INET", "AF_INET6", "AF_UNIX"}


def unpacked_archive(folder, arch):
    build = [sys.executable, "-m", "firmware_config.offline", "--arch", arch, "-o", folder]
    output(*build, "--python", "3.11" if arch == "aarch64" else sysconfig.get_python_version())
    (archive,) = folder.glob("*.tar.gz")
    with tarfile.open(archive) as content:
        content.extractall(folder, filter="tar")
    print(f"{archive.name}: {archive.stat().st_size / 1e6:.0f} MB")
    return folder / archive.name.removesuffix(".tar.gz")


def forecasts_of(site, onnx_model, program):
    path, readings = onnx_model
    site.prepare(asset("p") | asset("net", model=str(path)))
    site.agent.program = program
    site.agent.start()
    wait_for(lambda: site.scada.health(), "the agent to start", timeout=300)
    site.send("p", range(200))
    for one in readings:
        site.scada.publish("plant/net", one)
    forecasts = site.scada.wait_forecasts("p", 200), site.scada.wait_forecasts("net", len(readings))
    return [numbers(series) for series in forecasts]


@pytest.mark.soak
def test_archive_installs_with_no_network_and_runs(site, model, onnx_model):
    archive, target = unpacked_archive(site.folder, platform.machine()), site.folder / "opt"
    offline = [require("unshare"), "--map-root-user", "--net"]
    python = {"PYTHON": str(Path(sys.executable).resolve()), "PATH": "/usr/bin:/bin"}
    for _ in "install", "upgrade":
        output(*offline, archive / "install.sh", target, env=python, cwd=site.folder)
    program = target / "bin/edge-agent"
    output(program, "service", "install", "--root", site.folder / "root", cwd=site.folder)
    assert (
        f"={program} run"
        in (site.folder / "root/etc/systemd/system/edge-agent.service").read_text()
    )
    wiener, net = forecasts_of(site, onnx_model, [program])
    assert wiener == undisturbed(model, "p", map(reading, range(200)))
    assert net == undisturbed(load_model(onnx_model[0]), "net", onnx_model[1])


def debian_arm64_python(folder):
    """Unpack Debian's arm64 Python under `folder`, with an apt state of its own."""
    for name in "lists/partial", "cache/archives/partial":
        (folder / name).mkdir(parents=True)
    (folder / "status").touch()
    apt = [require("apt-get"), "-qq", "-oAPT::Architecture=arm64", "-oAPT::Architectures=arm64"]
    apt += [f"-oDir::State={folder}", f"-oDir::State::status={folder}/status"]
    apt += [f"-oDir::Cache={folder}/cache", "-oAPT::Sandbox::User=root", "-oDebug::NoLocking=1"]
    output(*apt, "update")
    output(
        *apt, "install", "--download-only", "--no-install-recommends", "python3.11", "libstdc++6"
    )
    for package in (folder / "cache/archives").glob("*.deb"):
        output("dpkg-deb", "--extract", package, folder / "root")
    # qemu shows the host's /proc/cpuinfo, and ONNX Runtime crashes on finding no ARM core there.
    (folder / "root/proc").mkdir(exist_ok=True)
    cores = [f"processor\t: {number}\n{CORTEX_A72}\n" for number in range(os.cpu_count())]
    (folder / "root/proc/cpuinfo").write_text("".join(cores))
    qemu = [require("qemu-aarch64"), "-cpu", "cortex-a72", "-L", folder / "root"]
    return [*qemu, folder / "root/usr/bin/python3.11"]


@pytest.mark.soak
def test_aarch64_archive_forecasts_as_this_machine_does(site, model, onnx_model):
    wheels = unpacked_archive(site.folder, "aarch64") / "wheels"
    python, target = debian_arm64_python(site.folder / "arm64"), site.folder / "packages"
    assert output(*python, "-c", "import platform; print(platform.machine())") == "aarch64\n"
    for wheel in wheels.glob("*.whl"):  # as pip would, which takes minutes under emulation
        with zipfile.ZipFile(wheel) as content:
            content.extractall(target)

    start = "from edge_agent.cli.main import main; main()"
    program = ["env", f"PYTHONPATH={target}", *python, "-P", "-c", start]
    expected = [
        undisturbed(model, "p", map(reading, range(200))),
        undisturbed(load_model(onnx_model[0]), "net", onnx_model[1]),
    ]
    for theirs, ours in zip(forecasts_of(site, onnx_model, program), expected, strict=True):
        assert [one["status"] for one in theirs] == [one["status"] for one in ours]
        keys = "rul_p05", "rul", "rul_p95"
        there, here = (np.array([[one[k] for k in keys] for one in s]) for s in (theirs, ours))
        difference = np.abs(there - here) / np.maximum(here, 1e-9)
        print(f"relative difference: mean {difference.mean():.1e}, largest {difference.max():.1e}")
        # A last digit that differs can change which particles are resampled.
        assert difference.mean() < 0.02
