"""Share a sweep between two processes, here both on this machine.

On a cluster, run the same command on every host, with the first host's address and a folder that
all of them see. Under SLURM it is just `srun mecjax run ... --out FOLDER`.
"""

import socket
import subprocess
import sys

import mecjax

with socket.create_server(("127.0.0.1", 0)) as probe:
    coordinator = f"127.0.0.1:{probe.getsockname()[1]}"

command = [sys.executable, "-m", "mecjax", "run", "--seeds", "9", "--policies", "posc"]
command += ["--out", "results/hosts", "--coordinator", coordinator, "--processes", "2"]
hosts = [subprocess.Popen([*command, "--process-id", str(index)]) for index in range(2)]
statuses = [host.wait() for host in hosts]
if any(statuses):
    sys.exit("a host failed")
print(len(mecjax.load_results("results/hosts").table), "rows")
