#!/bin/bash
# A strong and a weak study on 1, 2, 4, ... nodes of one allocation. From the checkout, or likewise
# from share/pdre of an installation:
#
#     sbatch --nodes 16 --ntasks-per-node 64 examples/scaling/study.slurm
#
# Load the modules that pdre was built with first; sbatch passes the environment on.
# If the site has no MpiDefault, also export SLURM_MPI_TYPE=pmix; see `srun --mpi=list`.
#SBATCH --job-name=pdre-scaling
#SBATCH --nodes=4
#SBATCH --ntasks-per-node=32
#SBATCH --exclusive
#SBATCH --time=02:00:00
set -euo pipefail

export OMP_NUM_THREADS=1 OPENBLAS_NUM_THREADS=1 MKL_NUM_THREADS=1

# Slurm runs a copy of this file, and knows where it came from.
here=$(dirname "$(squeue --noheader --jobs "$SLURM_JOB_ID" --format %o)")
# An installed package finds its own command.
if [ -x "$here/../../build/bin/pdre" ]; then
  export PDRE_COMMAND=${PDRE_COMMAND:-$here/../../build/bin/pdre}
fi

ranks=()
for ((nodes = 1; nodes <= SLURM_JOB_NUM_NODES; nodes *= 2)); do
  ranks+=($((nodes * SLURM_NTASKS_PER_NODE)))
done

# Without a range of nodes, srun would spread every run over the whole allocation.
launcher="srun --ntasks={ranks} --nodes=1-$SLURM_JOB_NUM_NODES --distribution=block,Pack"

for kind in strong weak; do
  "${PYTHON:-python3}" "$here/study.py" $kind --ranks "${ranks[@]}" \
    --model "${MODEL:-convdiff3d}" --grids "${GRID:-128}" --repeats "${REPEATS:-3}" \
    --launcher "$launcher" --output "${OUTPUT:-scaling-$SLURM_JOB_ID}-$kind"
done
