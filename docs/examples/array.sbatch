#!/bin/bash
# When all have finished: jaxres merge study
# The number of shards is written out, so that one can be run again with sbatch --array=3.
#SBATCH --array=0-7
#SBATCH --ntasks=1
#SBATCH --gpus=1
#SBATCH --time=01:00:00
#SBATCH --requeue
#SBATCH --open-mode=append
#SBATCH --signal=USR1@120

srun jaxres compare ten-reservoir -a all --runs 1000 --precision 32 --device gpu \
    --out study --shard "$SLURM_ARRAY_TASK_ID/8"
status=$?

# 75 is "stopped and saved". This shard is named in full, as the array's own id stands for all.
if [ "$status" -eq 75 ]; then
    scontrol requeue "${SLURM_ARRAY_JOB_ID}_${SLURM_ARRAY_TASK_ID}"
fi
exit "$status"
