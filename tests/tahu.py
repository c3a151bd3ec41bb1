"""A Sparkplug codec that is not ours: npm's `sparkplug-payload`, from Eclipse Tahu."""

import json
import subprocess
from pathlib import Path

from tests.broker import PATIENCE, missing, require

_FOLDER = Path(__file__).with_name("npm")


def encode(payloads):
    return [bytes.fromhex(text) for text in _run("encode", payloads)]


def decode(messages):
    return _run("decode", [message.hex() for message in messages])


def _run(job, items):
    node = require("node")
    if not (_FOLDER / "node_modules" / "sparkplug-payload").is_dir():
        missing("sparkplug-payload (run `npm install` in tests/npm)")
    done = subprocess.run(
        [node, _FOLDER / "tahu.js", job],
        input=json.dumps(items),
        stdout=subprocess.PIPE,
        text=True,
        timeout=PATIENCE,
        check=True,
    )
    return json.loads(done.stdout)
