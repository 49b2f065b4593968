#!/usr/bin/env bash
# Run one problem on a Ray cluster made of a Slurm allocation.
#
#   sbatch cluster/slurm.sh PROBLEM.toml OUT_DIR
#
# Submit from an environment that has rsim. It, OUT_DIR and the current folder must be on storage
# that all nodes share. Nodes are exclusive because symmetric-run ends with `ray stop`, which would
# take down any other Ray job of yours on them.
#
#SBATCH --job-name=rsim
#SBATCH --nodes=4
#SBATCH --ntasks-per-node=1
#SBATCH --exclusive
#SBATCH --mem=0
#SBATCH --time=04:00:00
#SBATCH --requeue
#SBATCH --signal=B:USR1@120
#SBATCH --open-mode=append
set -euo pipefail

if [ $# -ne 2 ] || [[ $2 == *://* ]]; then
  echo "usage: sbatch cluster/slurm.sh PROBLEM.toml OUT_DIR (a folder, not a URI)" >&2
  exit 2
fi
problem=$1
out=$2

if [ -f "$out/run.json" ]; then
  command=(rsim resume "$out" --ray auto)
else
  command=(rsim run "$problem" --ray auto --out "$out")
fi

# Shared, so that every node can read the token, and closed to other users.
private=$(mktemp -d "$PWD/.rsim-$SLURM_JOB_ID-XXXXXX")
trap 'rm -rf "$private"' EXIT
(umask 077 && od -An -N32 -tx1 /dev/urandom | tr -d ' \n' >"$private/token")

unset RAY_ADDRESS RAY_API_SERVER_ADDRESS RAY_AUTH_TOKEN
export RAY_AUTH_MODE=token
export RAY_AUTH_TOKEN_PATH=$private/token
export RAY_USAGE_STATS_ENABLED=0
# Otherwise a process that solves subproblems ends after a second without one.
export RAY_idle_worker_killing_time_threshold_ms=600000
export RAY_SYMMETRIC_RUN_CLUSTER_WAIT_TIMEOUT=300
# A scratch path can be too long for a socket, and /tmp/ray can belong to another user.
export RAY_TMPDIR=/tmp/rsim-$SLURM_JOB_ID

# An address, because on the node itself its name may resolve to loopback.
read -r head_address _ < <(hostname -I)

# Slurm requeues after preemption or a node failure, but not at the time limit.
trap 'scontrol requeue "$SLURM_JOB_ID"' USR1

# symmetric-run exits 0 when Ray fails to start, so rsim's own status comes back in a file.
# In the background, because bash runs no trap while it waits for a foreground command.
# shellcheck disable=SC2016  # the inner shell expands these
srun --ntasks="$SLURM_JOB_NUM_NODES" --cpus-per-task="$SLURM_CPUS_ON_NODE" \
  ray symmetric-run --address "$head_address:6379" --min-nodes "$SLURM_JOB_NUM_NODES" -- \
  bash -c '"${@:2}"; echo $? >"$1"' bash "$private/status" "${command[@]}" &
wait $! || wait

if [ ! -s "$private/status" ]; then
  echo "rsim did not finish: Ray failed to start or the job was stopped. Submit it again." >&2
  exit 1
fi
exit "$(<"$private/status")"
