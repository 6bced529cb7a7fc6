"""The container file builds, and its image runs the demo. `make test-deploy` runs this."""

import ast
import json
import os
import re
import shutil
import ssl
import subprocess
import sys
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import pods
import pytest
from helpers import assert_same_tables, command

_SUITE = "bookworm"
_PYTHON = "python3,python3-venv,python-is-python3"
_PIP_SETTINGS = ("index-url", "proxy", "trusted-host", "default-timeout")


def output_of(*words):
    """Whatever the command mounts is in a namespace that ends with it."""
    private = ["unshare", "--mount", "--propagation", "private"]
    done = subprocess.run([*private, *map(str, words)], capture_output=True, text=True)
    assert done.returncode == 0, done.stdout[-3000:] + done.stderr[-3000:]
    return done.stdout.strip()


def debian_mirror():
    query = ["apt-get", "indextargets", "--format", "$(REPO_URI)"]
    mirrors = output_of(*query, "Origin: Debian", "Label: Debian").split()
    assert mirrors, "apt knows no Debian mirror"
    return mirrors[0]


def pip_volumes(folder):
    """The build reaches the index as this machine's pip does, and the image keeps none of it."""
    settings = {"cert": ssl.get_default_verify_paths().cafile}
    for line in output_of(sys.executable, "-m", "pip", "config", "list").splitlines():
        key, _, value = line.partition("=")
        settings[key.rpartition(".")[2]] = ast.literal_eval(value)
    lines = [f"{name} = {settings[name]}" for name in _PIP_SETTINGS if name in settings]
    file = folder / "pip.conf"
    file.write_text("\n".join(["[global]", "cert = /etc/pip.pem", *lines]))
    return [f"--volume={file}:/etc/pip.conf:ro", f"--volume={settings['cert']}:/etc/pip.pem:ro"]


@pytest.fixture
def buildah(tmp_path):
    """With a store of its own, so that the machine's images are left alone."""
    store = tmp_path / "store"
    yield ["buildah", "--root", store / "root", "--runroot", store / "run", "--storage-driver=vfs"]
    shutil.rmtree(store, ignore_errors=True)


def make_base_image(buildah, name):
    """Debian with its own Python stands in for the image that a registry would give."""
    container = output_of(*buildah, "from", "scratch")
    root = output_of(*buildah, "mount", container)
    options = ["--variant=minbase", f"--include={_PYTHON}"]
    output_of("debootstrap", *options, _SUITE, root, debian_mirror())
    shutil.rmtree(Path(root, "var/cache/apt/archives"))
    output_of(*buildah, "config", "--env", "PATH=/usr/sbin:/usr/bin:/sbin:/bin", container)
    output_of(*buildah, "commit", "--rm", container, name)


def test_the_image_runs_the_demo_as_its_own_user(buildah, wheel_site, tmp_path):
    environment = os.environ | {"PYTHONPATH": str(wheel_site)}
    with ThreadPoolExecutor(1) as pool:  # while the build waits for its downloads
        local = pool.submit(command, "demo", "--workers=1", cwd=tmp_path, env=environment)
        out = demo_in_the_image(buildah, wheel_site.parent / "source", tmp_path)
    assert local.result().returncode == 0, local.result().stderr
    assert (out / "report.html").stat().st_uid == 10001
    assert_same_tables(out, tmp_path / "eegdask-demo")


def demo_in_the_image(buildah, source, tmp_path):
    file = source / "deploy/Containerfile"
    (base,) = set(re.findall(r"(?m)^FROM (\S+)", file.read_text()))
    make_base_image(buildah, base)
    options = ["--isolation=chroot", "--pull-never", *pip_volumes(tmp_path)]
    output_of(*buildah, "build", *options, "--file", file, "--tag", "eegdask", source)
    image = json.loads(output_of(*buildah, "inspect", "--type=image", "eegdask"))
    assert image["OCIv1"]["config"]["User"] == "10001:10001"

    container = output_of(*buildah, "from", "--pull-never", "eegdask")
    scratch = tmp_path / "scratch"
    scratch.mkdir()
    scratch.chmod(0o1777)
    blas = [f"--env={name}={value}" for name, value in pods.blas_environment().items()]
    run = [*buildah, "run", "--isolation=chroot", f"--volume={scratch}:/tmp", *blas, container]
    with pods.network(["image"]) as hosts:
        output_of("ip", "netns", "exec", hosts["image"][0], *run, "eegdask", "demo")
    return scratch / "eegdask-demo"
