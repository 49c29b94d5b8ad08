"""What the `on_ranks` fixture runs on each rank."""

import pickle
import sys
import warnings
from pathlib import Path

from mpi4py import MPI

warnings.simplefilter("error", RuntimeWarning)
folder, comm = Path(sys.argv[1]), MPI.COMM_WORLD
job = pickle.loads((folder / "job").read_bytes())
try:
    result = job(comm)
except BaseException as error:
    result = error
(folder / str(comm.rank)).write_bytes(pickle.dumps(result))
