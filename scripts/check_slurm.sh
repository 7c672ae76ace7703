#!/usr/bin/env bash
# Tests --slurm against a real one-node Slurm on loopback, which it installs and starts. Needs root on Debian.
# Usage: scripts/check_slurm.sh BINARY
set -euo pipefail
binary=$(realpath "$1")
plant=$(realpath "$(dirname "$0")/../models/plant.alt")
if [ "$(command -v slurmctld slurmd sbatch pgrep | wc -l)" != 4 ]; then
  apt-get update -qq
  DEBIAN_FRONTEND=noninteractive apt-get install -y -qq --no-install-recommends slurmctld slurmd slurm-client procps >/dev/null
fi

cluster=$(mktemp -d)
daemons=()
finish() {
  kill "${daemons[@]}" 2>/dev/null || true
  wait || true
  rm -rf "$cluster"
}
trap finish EXIT
fail() {
  echo "FAILED: $1" >&2
  exit 1
}
# Waits up to a minute for a command to succeed.
await() {
  for _ in $(seq 600); do
    if "$@"; then return; fi
    sleep 0.1
  done
  tail -n 20 "$cluster"/*.log >&2
  fail "waited in vain for: $*"
}

# There is no authentication, so it listens on loopback alone.
host=$(hostname -s)
getent hosts "$host" | grep -q '^127\.' || fail "the name $host must resolve to a loopback address"
mkdir "$cluster/state" "$cluster/spool"
export SLURM_CONF=$cluster/slurm.conf
cat >"$SLURM_CONF" <<EOF
ClusterName=test
SlurmctldHost=$host(127.0.0.1)
AuthType=auth/none
CredType=cred/none
SlurmUser=root
CommunicationParameters=NoCtldInAddrAny,NoInAddrAny
ProctrackType=proctrack/linuxproc
TaskPlugin=task/none
MpiDefault=none
SelectType=select/cons_tres
SelectTypeParameters=CR_CPU
SchedulerParameters=batch_sched_delay=0,sched_interval=1
StateSaveLocation=$cluster/state
SlurmdSpoolDir=$cluster/spool
SlurmctldPidFile=$cluster/slurmctld.pid
SlurmdPidFile=$cluster/slurmd.pid
SlurmctldLogFile=$cluster/slurmctld.log
SlurmdLogFile=$cluster/slurmd.log
SlurmdParameters=config_overrides
NodeName=$host NodeAddr=127.0.0.1 CPUs=2 State=UNKNOWN
PartitionName=test Nodes=ALL Default=YES State=UP
PartitionName=other Nodes=ALL State=UP
EOF
for daemon in slurmctld slurmd; do
  "$daemon" -D >/dev/null 2>&1 &
  daemons+=($!)
done
is_idle() { [ "$(sinfo -h -p test -o %T 2>/dev/null)" = idle ]; }
is_empty() { [ -z "$(squeue -h)" ]; }
has_checkpoint() { compgen -G "guardsim-slurm-*/2.checkpoint" >/dev/null; }
await is_idle

work="$cluster/it's a \"folder\" \$(touch made) %j"
mkdir "$work"
cd "$work"
cp "$plant" "my plant's.alt"
study=(run "my plant's.alt" --time 175200 --indicator "'cost \$HOME \`id\`' = sojourn_time(not production)" --quantiles 0.9 --format csv)

echo "A task that is killed midway is submitted again, and the digits are those of one run"
"$binary" "${study[@]}" --runs 2e6 --slurm 3 --threads 1 --checkpoint-every 0.05 \
  --partition other --account "an account" --time-limit 7 --output array.csv 2>array.txt &
submitter=$!
await has_checkpoint
task=$(sed -n 's/^Submitted job \([0-9]*\).*/\1_2/p' array.txt)
[ "$(squeue -h -j "$task" -o '%P|%a|%l')" = "other|an account|7:00" ] || fail "the options did not reach Slurm"
# As the kernel does when memory runs out.
kill_task() {
  for process in $(pgrep -f "^$binary"); do
    if grep -qzx "SLURM_ARRAY_TASK_ID=$1" "/proc/$process/environ" 2>/dev/null; then kill -KILL "$process"; fi
  done
}
kill_task 2
wait "$submitter" || fail "$(cat array.txt)"
grep -q "shards 2 ended with no result" array.txt || fail "nothing was submitted again: $(cat array.txt)"
"$binary" "${study[@]}" --runs 2e6 | cmp - array.csv || fail "the digits differ"
[ "$(find "$cluster" -name made -o -name 'guardsim-slurm-*')" = "" ] || fail "files were left, or a name was run"

echo "A query is split too"
query=(query "my plant's.alt" 'P=? [ G<=6000 production ]' --runs 5000 --format csv)
"$binary" "${query[@]}" --slurm 2 2>/dev/null | cmp - <("$binary" "${query[@]}") || fail "the digits of a query differ"

echo "What is wrong is said before anything is submitted"
if "$binary" "${study[@]}" --slurm 2 --set nothing=1 2>error.txt || grep -q Submitted error.txt; then fail "a faulty study was submitted"; fi
if "$binary" "${study[@]}" --slurm 2 --partition none 2>error.txt; then fail "an unknown partition passed"; fi
grep -qi "invalid partition" error.txt || fail "$(cat error.txt)"

echo "An interrupt cancels the array, whatever the user's defaults, and a task has the threads of its cores"
endless=("${study[@]}" --runs 1e12 --slurm 4 --checkpoint-every 0.05 --cpus-per-task 1 --threads 8 --sbatch=--quiet)
SCANCEL_STATE=PENDING SCANCEL_INTERACTIVE=true SQUEUE_STATES=PENDING "$binary" "${endless[@]}" 2>/dev/null &
submitter=$!
await has_checkpoint
for process in $(pgrep -f "^$binary"); do
  # Those of the process itself, of its signals and of the simulation.
  [ "$process" = "$submitter" ] || [ "$(ps -o nlwp= -p "$process")" -le 3 ] || fail "a task has too many threads"
done
kill -INT "$submitter"
status=0
wait "$submitter" || status=$?
[ "$status" = 130 ] || fail "the exit status after an interrupt is $status"
await is_empty
rm -r guardsim-slurm-*

echo "A throttled array outlives a hang-up, is taken up by the same command, and stays cancelled by the user"
has_first() { compgen -G "guardsim-slurm-*/1.checkpoint" >/dev/null; }
nohup "$binary" "${endless[@]}" --max-tasks 1 >/dev/null 2>first.txt &
submitter=$!
await has_first
kill -HUP "$submitter"
sleep 1
kill -0 "$submitter" || fail "a hang-up ended the command under nohup"
[ "$(squeue -h -t RUNNING | wc -l)" = 1 ] || fail "the array is not throttled: $(squeue)"
kill -KILL "$submitter"
wait "$submitter" 2>/dev/null || true
"$binary" "${endless[@]}" --max-tasks 1 2>second.txt &
submitter=$!
await grep -q "Taking up shards 1-4" second.txt
scancel --name=guardsim
if wait "$submitter" || grep -q Submitted second.txt || ! grep -q "1-4 of 4 were cancelled" second.txt; then fail "$(cat second.txt)"; fi
await is_empty
rm -r guardsim-slurm-*

echo "Shards stay until the results are written"
if "$binary" "${study[@]}" --slurm 2 >/dev/full 2>full.txt; then fail "a full disk passed"; fi
"$binary" "${study[@]}" --slurm 2 2>again.txt | cmp - <("$binary" "${study[@]}") || fail "the digits differ"
if grep -q Submitted again.txt; then fail "shards that were done were submitted again"; fi
echo "slurm: 6 passed, 0 failed"
