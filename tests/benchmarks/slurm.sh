#!/usr/bin/env bash
# Runs docs/examples/slurm.py against a single-node Slurm on loopback, and compares its result with a local one.
# The jobs have a walltime of one minute, so that the workers are replaced several times in the middle of a sweep.
# Needs root, Debian's slurm-wlm and munge, and hdxr[cluster] in the `python` on PATH.
set -euo pipefail
project=$(cd "$(dirname "$0")/../.." && pwd)
recipe=$project/docs/examples/slurm.py
folder=$(mktemp -d)
daemons=()
trap 'scancel --user root || true; sleep 3; kill "${daemons[@]}"; wait; rm -rf "$folder"' EXIT
chmod 755 "$folder" && cd "$folder" && mkdir state spool

host=$(hostname -s)
[[ $(getent ahostsv4 "$host") == 127.* ]] || { echo "$host must resolve to loopback"; exit 1; }
export SLURM_CONF=$folder/slurm.conf
cat >"$SLURM_CONF" <<CONF
ClusterName=local
SlurmctldHost=$host(127.0.0.1)
CommunicationParameters=NoCtldInAddrAny,NoInAddrAny
AuthInfo=socket=$folder/munge.socket
SlurmUser=root
StateSaveLocation=$folder/state
SlurmdSpoolDir=$folder/spool
SlurmctldPidFile=$folder/slurmctld.pid
SlurmdPidFile=$folder/slurmd.pid
ProctrackType=proctrack/linuxproc
SelectType=select/cons_tres
SelectTypeParameters=CR_CPU
NodeName=$host NodeAddr=127.0.0.1 CPUs=2 RealMemory=5000
PartitionName=short Nodes=ALL Default=YES State=UP
CONF

mungekey --create --keyfile munge.key
munged --foreground --force --key-file "$folder/munge.key" --socket "$folder/munge.socket" \
  --pid-file "$folder/munged.pid" --seed-file "$folder/munged.seed" 2>munged.log &
daemons+=($!)
sleep 1
slurmctld -D 2>slurmctld.log &
daemons+=($!)
slurmd -D 2>slurmd.log &
daemons+=($!)
sleep 5
sinfo

PYTHONPATH=$project python - <<'PYTHON'
import hdxr
from tests.benchmarks.scattered import write_store

write_store("made.zarr", 1000, 2500, 40, 150, 90, 0.2)
hdxr.save(hdxr.open_dataset("made.zarr").rename(shifted="group"), "study.zarr")
PYTHON
timeout 900 python "$recipe" study.zarr results.zarr --interface lo --queue short --minutes 1
jobs=$(scontrol --oneliner show jobs | grep -vc 'RunTime=00:00:00')
echo "$jobs jobs ran, two at a time."
[ "$jobs" -gt 2 ] || { echo "No worker was replaced."; exit 1; }
python - <<'PYTHON'
import hdxr, xarray

local = hdxr.test_sets(hdxr.open_dataset("study.zarr"), ["chen_qin", "max_t"]).compute()
found = hdxr.open_dataset("results.zarr")
xarray.testing.assert_equal(found.pvalue, local.pvalue)
xarray.testing.assert_allclose(found, local, rtol=1e-7, atol=0)  # the Gram matrices are in single precision
print("The result from Slurm equals the local one.")
PYTHON
