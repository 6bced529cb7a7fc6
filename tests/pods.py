"""Running a pod's container as a process: its own network, its own /tmp, a read-only root."""

import os
import re
import shlex
import subprocess
import sys
from contextlib import ExitStack, contextmanager
from pathlib import Path

SUBNET = "10.77.0"  # exists only inside the namespaces made here


def ip(*words):
    subprocess.run(["ip", *words], check=True, capture_output=True)


@contextmanager
def network(names):
    """A namespace for each name, joined by a bridge in one more. Gives (namespace, address)."""
    prefix = f"eegdask{os.getpid()}"
    with ExitStack() as stack:
        for name in ("switch", *names):
            ip("netns", "add", f"{prefix}-{name}")
            stack.callback(ip, "netns", "delete", f"{prefix}-{name}")
        switch, hosts = ("-n", f"{prefix}-switch"), {}
        ip(*switch, "link", "add", "bridge0", "up", "type", "bridge")
        for number, name in enumerate(names, 1):
            space, address = hosts[name] = f"{prefix}-{name}", f"{SUBNET}.{number}"
            ip(
                *switch,
                "link",
                "add",
                f"port{number}",
                "type",
                "veth",
                "peer",
                "eth0",
                "netns",
                space,
            )
            ip(*switch, "link", "set", f"port{number}", "master", "bridge0", "up")
            ip("-n", space, "address", "add", f"{address}/24", "dev", "eth0")
            for device in ("lo", "eth0"):
                ip("-n", space, "link", "set", device, "up")
        yield hosts


def image_environment(containerfile):
    block = re.search(r"^ENV ((?:.*\\\n)*.*)", containerfile, re.M)[1]
    return dict(word.split("=", 1) for word in block.replace("\\", "").split())


def blas_environment():
    """Where a machine chooses OpenBLAS's kernels, a container needs the same to round alike."""
    return {name: value for name, value in os.environ.items() if name.startswith("OPENBLAS_")}


def pod_command(pod, space, *, site, config_maps, secrets, environment, hosts_file):
    """The words that run the pod's only container, with `site` standing in for the image."""
    (container,), user = pod["containers"], pod["securityContext"]["runAsUser"]
    env = blas_environment() | environment
    for source in container.get("envFrom", []):
        ((kind, reference),) = source.items()
        env |= (config_maps if kind == "configMapRef" else secrets)[reference["name"]]
    env |= {item["name"]: item["value"] for item in container.get("env", [])}
    env |= {"PATH": f"/mnt/site/bin:{Path(sys.executable).parent}:/usr/bin:/bin"}
    env |= {"PYTHONPATH": "/mnt/site", "HOME": "/nonexistent"}
    arguments = [
        re.sub(r"\$\((\w+)\)", lambda match: env[match[1]], word) for word in container["args"]
    ]

    steps = [
        ["mount", "--bind", hosts_file, "/etc/hosts"],
        ["mount", "-t", "tmpfs", "tmpfs", "/mnt"],
    ]
    # Python may lie below a folder that the pod's user cannot enter, or that a volume hides.
    needed = {"/mnt/site": site, "/mnt/base": sys.base_prefix, "/mnt/venv": sys.prefix}
    for target, source in needed.items():
        steps += [["mkdir", target], ["mount", "--bind", "-o", "ro", source, target]]
    closed = {
        p
        for path in (sys.base_prefix, sys.prefix)
        for p in Path(path).parents
        if not p.stat().st_mode & 1
    }
    steps += [["mount", "-t", "tmpfs", "tmpfs", folder] for folder in sorted(closed)[:1]]
    volumes = {volume["name"]: volume for volume in pod["volumes"]}
    for mount in container["volumeMounts"]:
        path, volume = mount["mountPath"], volumes[mount["name"]]
        steps += [["mkdir", "-p", path], ["mount", "-t", "tmpfs", "tmpfs", path]]
        files = config_maps.get(volume.get("configMap", {}).get("name"), {})
        files = files or secrets.get(volume.get("secret", {}).get("secretName"), {})
        for name, text in files.items():
            steps.append(["sh", "-c", 'printf %s "$0" > "$1"', text, f"{path}/{name}"])
        for item in volume.get("secret", {}).get("items", []):
            file = f"{path}/{item['path']}"
            steps.append(["chgrp", pod["securityContext"].get("fsGroup", 0), file])
            steps.append(["chmod", f"{item['mode']:o}", file])
    for source, target in (("/mnt/base", sys.base_prefix), ("/mnt/venv", sys.prefix)):
        steps += [["mkdir", "-p", target], ["mount", "--bind", "-o", "ro", source, target]]
    if container["securityContext"]["readOnlyRootFilesystem"]:
        steps.append(["mount", "-o", "remount,bind,ro", "/"])
    become = ["setpriv", f"--reuid={user}", f"--regid={user}", "--clear-groups", "--no-new-privs"]
    steps += [
        ["cd", "/tmp"],
        ["exec", *become, "env", "-i", *(f"{k}={v}" for k, v in env.items()), *arguments],
    ]
    script = " && ".join(shlex.join(map(str, step)) for step in steps)
    return [
        "ip",
        "netns",
        "exec",
        space,
        "unshare",
        "--mount",
        "--propagation",
        "private",
        "sh",
        "-c",
        script,
    ]
