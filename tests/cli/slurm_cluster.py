"""A Slurm cluster of two nodes on this machine, for one test session. It needs root.

Its daemons and jobs live in namespaces of their own. The network there has only the loopback
interface, and all processes end with the first one.
"""
import os
import re
import subprocess
import time
from contextlib import suppress
from pathlib import Path

NAMESPACES = ("--net", "--uts", "--pid", "--mount")
CONFIGURATION = """\
ClusterName=test
SlurmctldHost=localhost(127.0.0.1)
CommunicationParameters=NoCtldInAddrAny,NoInAddrAny
SlurmUser=root
AuthInfo=socket={folder}/munge.socket,cred_expire=15  # A requeued job waits for as long.
StateSaveLocation={folder}/state
SlurmdSpoolDir={folder}/spool-%n
TmpFS={folder}/spool-%n
SlurmctldPidFile={folder}/slurmctld.pid
SlurmdPidFile={folder}/slurmd-%n.pid
SlurmctldLogFile={folder}/slurmctld.log
SlurmdLogFile={folder}/slurmd-%n.log
SlurmdDebug=debug
SlurmdParameters=config_overrides
SchedulerParameters=sched_interval=1,batch_sched_delay=0
ProctrackType=proctrack/linuxproc
TaskPlugin=task/none
SelectType=select/cons_tres
SelectTypeParameters=CR_CPU
MailProg=/bin/true
MpiDefault=pmix
KillOnBadExit=1
NodeName=one NodeHostname=localhost NodeAddr=127.0.0.1 Port=6821 CPUs=2
NodeName=two NodeHostname=localhost NodeAddr=127.0.0.1 Port=6822 CPUs=2
PartitionName=all Nodes=ALL Default=YES
"""

# Name resolution refuses IPv4 on a machine whose only address is 127.0.0.1.
START = """\
hostname localhost && ip link set lo up && ip address add 127.0.0.2/8 dev lo &&
mungekey -c -k "$PWD/munge.key" &&
munged --key-file "$PWD/munge.key" --socket "$PWD/munge.socket" --pid-file "$PWD/munge.pid" \
  --seed-file "$PWD/munge.seed" --log-file "$PWD/munge.log" &&
slurmctld && slurmd -N one && slurmd -N two && echo started && read -r end
"""


def wait_for(condition, seconds=240, pause=0.2):
    deadline = time.monotonic() + seconds
    while not (outcome := condition()):
        assert time.monotonic() < deadline, "waited in vain"
        time.sleep(pause)
    return outcome


class Cluster:
    """Start it with `with`. All users must be able to enter the folder, or munged refuses it."""

    def __init__(self, folder):
        self.folder = folder
        (folder / "slurm.conf").write_text(CONFIGURATION.format(folder=folder))
        self.env = {name: value for name, value in os.environ.items()
                    if not name.startswith(("SLURM", "SBATCH", "SRUN"))}
        self.env.update(SLURM_CONF=str(folder / "slurm.conf"), OMPI_MCA_btl="self,tcp",
                        OMPI_MCA_btl_tcp_if_include="lo", PATH=f"{os.environ['PATH']}:/usr/sbin")

    def __enter__(self):
        self.keeper = subprocess.Popen(
            ["unshare", *NAMESPACES, "--mount-proc", "--kill-child", "bash", "-c", START],
            cwd=self.folder, env=self.env, text=True, stdin=subprocess.PIPE, stdout=subprocess.PIPE)
        assert self.keeper.stdout.readline() == "started\n"
        pid = self.keeper.pid
        self.first_process = Path(f"/proc/{pid}/task/{pid}/children").read_text().strip()
        return self

    def __exit__(self, *_):
        self.keeper.communicate(timeout=60)

    def __call__(self, *words, cwd=None, env=None):
        """Runs a command in the cluster's namespaces, and returns its output."""
        enter = ["nsenter", "--target", self.first_process, *NAMESPACES,
                 f"--wdns={cwd or self.folder}"]
        return subprocess.run([*enter, *map(str, words)], env={**self.env, **(env or {})},
                              check=True, text=True, stdout=subprocess.PIPE, timeout=240).stdout

    def submit(self, *words, **place):
        return self("sbatch", "--parsable", *words, **place).strip()

    def facts(self, job):
        return dict(re.findall(r"(\w+)=(\S*)", self("scontrol", "show", "job", job)))

    def outcome(self, job):
        """Waits for the job's end, and returns its state, exit status and number of restarts."""
        def ended():
            facts = self.facts(job)
            return facts["JobState"] not in ("PENDING", "RUNNING", "COMPLETING") and facts
        facts = wait_for(ended, pause=0.5)
        return facts["JobState"], int(facts["ExitCode"].split(":")[0]), int(facts["Restarts"])

    def processes_named(self, name):
        """The ids, as they are outside the cluster, of its processes that run the program."""
        found, parents = [], [self.first_process]
        for pid in parents:
            with suppress(OSError):  # It has just ended.
                if Path(f"/proc/{pid}/comm").read_text() == f"{name}\n":
                    found.append(int(pid))
                for task in Path(f"/proc/{pid}/task").iterdir():
                    with suppress(OSError):
                        parents += (task / "children").read_text().split()
        return found

    def node_logs(self):
        return "".join(path.read_text() for path in self.folder.glob("slurmd-*.log"))
