"""Run heatfield on SLURM, from a node that may submit jobs:  python deploy/slurm.py heatfield.toml

Needs `pip install dask-jobqueue`. The environment, the inputs and the store must be on a shared file system.
"""

import sys

from dask_jobqueue import SLURMCluster
from distributed import Client

import heatfield as hf

# One job: 8 workers of one thread and 2 GB each. Add your site's queue, account and network interface.
JOB = {"cores": 8, "processes": 8, "memory": "16GB", "walltime": "04:00:00"}

if __name__ == "__main__":
    with SLURMCluster(**JOB) as cluster, Client(cluster) as client:
        cluster.scale(jobs=4)
        client.wait_for_workers(1)
        hf.run(sys.argv[1])
