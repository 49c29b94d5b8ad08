"""Objects that are too large for one of MPI's collectives."""

import numpy as np


def test_large_objects_avoid_the_collectives_even_if_one_rank_alone_has_them(on_ranks):
    def job(comm):
        from mpi4py import MPI

        from mmcodegen.runtime.cluster import ranks

        class WithoutPickles(MPI.Intracomm):
            bcast = allgather = alltoall = None

        team, ranks.MOST_BYTES = ranks.Ranks.of(comm), 2**12
        small = team.gather(comm.rank), team.swap([(comm.rank, to) for to in range(3)])
        team.comm = WithoutPickles(team.comm)
        own = np.arange(2.0**16 if comm.rank == 1 else 2)
        parcels = [own[to::3] if to else None for to in range(3)]
        return small, team.share(own), team.gather(own), team.swap(parcels)

    owns = [np.arange(size) for size in (2, 2**16, 2)]
    for rank, (small, shared, gathered, swapped) in enumerate(on_ranks(3, job)):
        assert small == ([0, 1, 2], [(source, rank) for source in range(3)])
        np.testing.assert_equal(shared, owns[0])
        np.testing.assert_equal(gathered, owns)
        np.testing.assert_equal(swapped, [own[rank::3] if rank else None for own in owns])
