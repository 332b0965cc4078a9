#!/bin/bash
# One process on all of a node's GPUs. If the job is pre-empted or runs out of time, it goes back
# into the queue, and resumes from its checkpoint.
#SBATCH --nodes=1
#SBATCH --ntasks=1
#SBATCH --gpus-per-node=4
#SBATCH --cpus-per-task=8
#SBATCH --time=04:00:00
#SBATCH --requeue
#SBATCH --open-mode=append
#SBATCH --signal=USR1@120

srun jaxres compare ten-reservoir -a all --runs 1000 --precision 32 --device gpu \
    --out study --time-limit 03:55:00
status=$?

# 75 is "stopped and saved". --requeue only allows requeueing, so the job has to ask for it.
if [ "$status" -eq 75 ]; then
    scontrol requeue "$SLURM_JOB_ID"
fi
exit "$status"
