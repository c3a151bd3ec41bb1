"""Build an archive that installs the agent on a gateway with no network.

Run it in a checkout, on any Linux machine that reaches PyPI:

    python -m firmware_config.offline --arch aarch64
"""

import hashlib
import shutil
import subprocess
import sys
import tarfile
import tempfile
from pathlib import Path

import click

_HERE = Path(__file__).resolve().parent
# ONNX Runtime needs glibc 2.28. pip takes only the tags that it is given.
_GLIBC = "manylinux2014", *(f"manylinux_2_{minor}" for minor in range(17, 29))


@click.command(help=__doc__)
@click.option("--arch", type=click.Choice(["x86_64", "aarch64"]), required=True)
@click.option("--python", default="3.11", show_default=True, help="The gateway's Python version.")
@click.option("-o", "--output", type=Path, default="dist", show_default=True, help="A folder.")
def main(arch: str, python: str, output: Path) -> None:
    if not (_HERE.parent / "pyproject.toml").exists():
        raise click.UsageError("This needs the source. Run it in a checkout of rul-edge-agent.")
    with tempfile.TemporaryDirectory() as scratch:
        folder = Path(scratch)
        version = _gather_wheels(folder / "wheels", arch, python)
        shutil.copyfile(_HERE / "install.sh", folder / "install.sh")
        (folder / "target").write_text(f"ARCH={arch}\nPYTHON_VERSION={python}\n")
        _list_checksums(folder)
        name = f"rul-edge-agent-{version}-{arch}-py{python}"
        output.mkdir(parents=True, exist_ok=True)
        draft = output / f".{name}.draft"
        with tarfile.open(draft, "w:gz", compresslevel=1) as archive:
            archive.add(folder, name, filter=_for_anyone)
        click.echo(draft.replace(output / f"{name}.tar.gz"))


def _gather_wheels(folder: Path, arch: str, python: str) -> str:
    """Returns the agent's version."""
    _pip("wheel", "--no-deps", "--wheel-dir", str(folder), str(_HERE.parent))
    (agent,) = folder.glob("*.whl")
    platforms = [f"--platform={glibc}_{arch}" for glibc in _GLIBC]
    target = ["--only-binary=:all:", f"--python-version={python}", *platforms]
    _pip("download", "--dest", str(folder), *target, f"{agent}[modbus]", "pip")
    return agent.name.split("-")[1]


def _pip(*arguments: str) -> None:
    command = [sys.executable, "-m", "pip", "--quiet", "--disable-pip-version-check", *arguments]
    if subprocess.run(command, stdout=sys.stderr, check=False).returncode:
        raise click.ClickException(f"`pip {arguments[0]}` failed; its reason is above.")


def _list_checksums(folder: Path) -> None:
    files = sorted(path for path in folder.rglob("*") if path.is_file())
    lines = [
        f"{hashlib.sha256(f.read_bytes()).hexdigest()}  {f.relative_to(folder)}\n" for f in files
    ]
    (folder / "SHA256SUMS").write_text("".join(lines))


def _for_anyone(member: tarfile.TarInfo) -> tarfile.TarInfo:
    member.uid = member.gid = 0
    member.uname = member.gname = "root"
    member.mode = 0o755 if member.isdir() or member.name.endswith(".sh") else 0o644
    return member


if __name__ == "__main__":
    main()
