"""A real SLURM of one node, in network namespaces: a login machine, and the node."""

import os
import signal
import socket
import subprocess
from contextlib import ExitStack, contextmanager, suppress
from dataclasses import dataclass

import pods
from helpers import wait_until

_SETTINGS = """\
ClusterName=eegdask
SlurmctldHost={host}({login})
SlurmUser=root
AuthType=auth/munge
AuthInfo=socket={folder}/munge.socket
StateSaveLocation={folder}/state
SlurmdSpoolDir={folder}/spool
SlurmctldPidFile={folder}/slurmctld.pid
SlurmdPidFile={folder}/slurmd.pid
ProctrackType=proctrack/linuxproc
TaskPlugin=task/none
MpiDefault=none
MailProg=/bin/true
SelectType=select/cons_tres
SchedulerParameters=sched_interval=2
SlurmdParameters=config_overrides
ReturnToService=2
KillWait=5
NodeName=node NodeHostname={host} NodeAddr={node} CPUs=8 RealMemory=32000
PartitionName=all Nodes=node Default=YES State=UP
"""


@dataclass
class Slurm:
    spaces: dict[str, str]
    addresses: dict[str, str]
    environment: dict[str, str]

    def on(self, machine, *words):
        return ["ip", "netns", "exec", self.spaces[machine], *map(str, words)]

    def ask(self, *words, machine="login"):
        return subprocess.check_output(self.on(machine, *words), env=self.environment, text=True)

    def job_states(self):
        """By the job's number within its array."""
        lines = self.ask("squeue", "--noheader", "--array", "--states=all", "--format=%K %T")
        return dict(line.split() for line in lines.splitlines())

    def listening(self, machine):
        """The addresses of the ports that are not SLURM's own."""
        lines = self.ask("ss", "-Hltnp", machine=machine).splitlines()
        return [line.split()[3] for line in lines if '"slurm' not in line]


def _end_processes_in(space):
    """The namespace was made here, so whatever runs in it descends from what was started here."""
    for pid in subprocess.check_output(["ip", "netns", "pids", space], text=True).split():
        with suppress(ProcessLookupError):
            os.kill(int(pid), signal.SIGKILL)


@contextmanager
def running(folder):
    for name in ("state", "spool"):
        (folder / name).mkdir(parents=True)
    key = folder / "munge.key"
    key.touch(0o600)
    key.write_bytes(os.urandom(128))
    munge_files = {"socket": "socket", "pid-file": "pid", "seed-file": "seed", "key-file": "key"}
    munge = [f"--{option}={folder}/munge.{end}" for option, end in munge_files.items()]
    with pods.network(["login", "node"]) as hosts, ExitStack() as stack:
        slurm = Slurm(
            spaces={name: space for name, (space, _) in hosts.items()},
            addresses={name: address for name, (_, address) in hosts.items()},
            environment=os.environ | {"SLURM_CONF": f"{folder}/slurm.conf"},
        )
        host = socket.gethostname().split(".")[0]
        settings = _SETTINGS.format(host=host, folder=folder, **slurm.addresses)
        (folder / "slurm.conf").write_text(settings)
        # No cgroups are used. Left to detect them, slurmd would want systemd.
        (folder / "cgroup.conf").write_text("CgroupPlugin=cgroup/v1\n")

        def start(machine, *words):
            log = stack.enter_context((folder / f"{words[0]}.log").open("w"))
            options = {"env": slurm.environment, "stdout": log, "stderr": log}
            stack.enter_context(subprocess.Popen(slurm.on(machine, *words), **options))
            stack.callback(_end_processes_in, slurm.spaces[machine])

        # munged wants its socket in a folder that all can enter, and pytest's are private.
        start("login", "munged", "--foreground", "--force", *munge)
        wait_until((folder / "munge.socket").exists)
        start("login", "slurmctld", "-D")
        start("node", "slurmd", "-D", "-N", "node")
        wait_until(lambda: slurm.ask("sinfo", "--noheader", "--format=%T").strip() == "idle")
        yield slurm
