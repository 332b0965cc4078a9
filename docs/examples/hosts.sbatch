#!/bin/bash
# One task on each node, which takes all of that node's GPUs and compiles once for them. More tasks
# would share them out. The folder must be on a file system that the nodes share.
#SBATCH --nodes=2
#SBATCH --ntasks-per-node=1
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
