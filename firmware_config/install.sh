#!/bin/sh
# Installs or upgrades the agent from the wheels beside this file. It uses no network.
#   sudo ./install.sh [FOLDER]      default: /opt/edge-agent
set -eu
here=$(cd "$(dirname "$0")" && pwd)
target=${1:-/opt/edge-agent}
python=${PYTHON:-python3}
. "$here/target"

fail() {
    echo "Error: $*" >&2
    exit 2
}

(cd "$here" && sha256sum --check --quiet SHA256SUMS) ||
    fail "The archive is damaged. Copy it again."
found=$("$python" -c 'import platform, struct, sys
print(platform.machine(), struct.calcsize("P") * 8, "%d.%d" % sys.version_info[:2])') ||
    fail "There is no $python here. Install Python $PYTHON_VERSION, or name it in PYTHON."
[ "$found" = "$ARCH 64 $PYTHON_VERSION" ] ||
    fail "This archive is for \"$ARCH 64 $PYTHON_VERSION\" (processor, bits, Python), and this is" \
        "\"$found\". Build one with a matching --arch and --python; the system must be 64-bit."

# The service runs as another user, who must be able to read all this.
umask 022
# Debian packs pip apart from Python, so the archive brings its own.
"$python" -m venv --without-pip "$target" || fail "Cannot write to $target. Run this with sudo."
"$target/bin/python" "$(ls "$here"/wheels/pip-*.whl)/pip" install --isolated --quiet --no-index \
    --no-deps --force-reinstall --disable-pip-version-check --root-user-action=ignore \
    "$here"/wheels/*.whl
"$target/bin/edge-agent" --version
echo "Next: sudo $target/bin/edge-agent service install"
echo "After an upgrade: sudo systemctl restart edge-agent"
