#!/bin/bash
# A solve that outlasts the queue's time limit. The job puts itself back in the queue until the
# solve has ended. All arguments go to pdre:
#
#     sbatch --ntasks=64 examples/resubmit.slurm -input model.mat -dre_final_time 4500
#
# Ten minutes before the limit Slurm sends SIGUSR1, and pdre writes a checkpoint and exits with
# status 4. Allow for the longest step, such as a factorization, plus the time to write.
#
# If the site has no MpiDefault, export SLURM_MPI_TYPE=pmix first; see `srun --mpi=list`.
#
#SBATCH --job-name=pdre
#SBATCH --time=04:00:00
#SBATCH --signal=USR1@600
#SBATCH --requeue
#SBATCH --open-mode=append

# The same command serves the first run, which finds no checkpoint, and all later ones.
srun "${PDRE_COMMAND:-pdre}" -dre_checkpoint checkpoint.h5 -dre_resume -output result.h5 "$@"
status=$?

if [ "$status" -eq 4 ]; then
  scontrol requeue "$SLURM_JOB_ID"
else
  exit "$status"
fi
