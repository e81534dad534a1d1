"""What the tests of destinations share."""

import json
import subprocess

from support import configured, open_workspace, tool

SECRET = "s3cr3t/pw"


def sending_to(home, simulated, *sites):
    tables = (
        "[[destinations]]\n" + "".join(f"{k} = {json.dumps(v)}\n" for k, v in ({"simulated": True} | site).items())
        for site in sites
    )
    return open_workspace(home, configured(simulated, home.parent, "".join(tables)))


def is_whole(folder):
    return subprocess.run([tool("md5sum"), "--quiet", "-c", "MD5SUMS"], cwd=folder, capture_output=True).returncode == 0


def files_at(root):
    """Without our marks."""
    return [path for path in root.rglob("*") if path.is_file() and ".mfactor" not in path.parts]
