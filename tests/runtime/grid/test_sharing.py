"""What runs on MPI rely on and that needs no MPI: cutting a grid, and doing without the extra."""

import io
import math
import signal
import sys
import zipfile

import numpy as np
import pytest
from cases import by_hand
from click.testing import CliRunner
from hypothesis import given, settings
from hypothesis import strategies as st
from support import EXAMPLES, example, output, python

import mmcodegen
from mmcodegen import InputError
from mmcodegen.cli import main
from mmcodegen.runtime.grid.cells import parse_grid
from mmcodegen.runtime.grid.domain import Domain
from mmcodegen.runtime.grid.partition import shape_of, split
from mmcodegen.runtime.observers.interrupts import Interrupts
from mmcodegen.runtime.storage.npz import add_arrays
from mmcodegen.runtime.storage.pieces import read_box

shapes = st.lists(st.integers(1, 23), min_size=1, max_size=3)


def coverage(partition, shape):
    counts = np.zeros(shape, int)
    for region in partition.regions():
        counts[region] += 1
    return counts


@given(shapes, st.integers(1, 12), st.integers(1, 3), st.integers(1, 9))
def test_boxes_tile_the_grid_and_so_do_the_writers_of_chunks(shape, ranks, halo, chunk):
    layouts = np.ndindex(*(max(1, cells // halo) for cells in shape))
    if not any(math.prod(k + 1 for k in layout) == ranks for layout in layouts):
        with pytest.raises(InputError, match="fewer ranks"):
            split(shape, ranks, halo)
        return
    partition = split(shape, ranks, halo)
    assert math.prod(partition.layout) == ranks
    assert (coverage(partition, shape) == 1).all()
    for cuts, cells, boxes in zip(partition.cuts, shape, partition.layout, strict=True):
        assert max(np.diff(cuts)) == math.ceil(cells / boxes)
        assert boxes == 1 or min(np.diff(cuts)) >= halo
    writers = partition.aligned([chunk] * len(shape))
    assert (coverage(writers, shape) == 1).all()
    assert all(cut % chunk == 0 or cut == cuts[-1] for cuts in writers.cuts for cut in cuts)


@settings(max_examples=40)
@given(
    st.integers(8, 14), st.integers(8, 14), st.sampled_from([2, 4, 6, 9, 16]), st.integers(0, 99)
)
def test_each_box_with_its_halo_gives_the_residual_of_the_whole_grid(rows, columns, ranks, seed):
    """A wide stencil with diagonals, periodic along x and closed along y, on a ragged mask."""
    kernel, rng, shape = by_hand.wide(), np.random.default_rng(seed), (rows, columns)
    levels, mask = rng.random((2, 1, *shape)), rng.random(shape) > seed / 300
    axes = {"x": (0, 4, rows), "y": (0, 5, columns)}
    expected = kernel.residual(levels, t=0.3, dt=0.1, grid=axes, mask=mask)
    extension = kernel._extension
    partition = split(shape, ranks, extension.manifest.reach)
    halo = [extension.manifest.reach * (boxes > 1) for boxes in partition.layout]
    for box in partition.regions():
        spans = zip(box, halo, shape, strict=True)
        cells = np.ix_(*(np.arange(s.start - w, s.stop + w) % n for s, w, n in spans))
        domain = Domain(extension, parse_grid(axes, "xy").within(box), mask[cells], halo)
        found, own = np.zeros((1, *domain.shape)), levels[:, :, *cells].copy()
        extension.call("residual", domain.struct, own, 0.3, 0.1, np.zeros(1), 1, found)
        assert found[:, *domain.owned] == pytest.approx(expected[:, *box], abs=1e-12)


def test_a_thousand_ranks_get_compact_boxes():
    assert split((1000, 1000, 1000), 1000, 2).layout == (10, 10, 10)
    assert split((40_960, 25_600), 1000, 1).largest == (1024, 1024)


@given(shapes.map(lambda shape: [shape[0] + 5, *shape[1:]]), st.integers(1, 6), st.integers(1, 6))
def test_any_box_is_read_from_any_pieces(shape, writers, readers):
    whole = np.random.default_rng(0).random((2, 3, *shape))
    pieces = {str(k): region for k, region in enumerate(split(shape, writers, 1).regions())}
    with zipfile.ZipFile(io.BytesIO(), "w") as archive:
        add_arrays(archive, {name: whole[:, :, *region] for name, region in pieces.items()})
        for box in split(shape, readers, 1).regions():
            found = read_box(archive, pieces, 2, box)
            assert found.shape == (2, 3, *shape_of(box))
            assert np.array_equal(found, whole[:, :, *box])


def test_a_ctrl_c_that_another_rank_passed_on_first_is_not_a_second_one():
    previous, reached = signal.signal(signal.SIGINT, signal.default_int_handler), False
    try:
        with pytest.raises(KeyboardInterrupt), Interrupts() as interrupts:
            interrupts.pending = signal.SIGINT
            signal.raise_signal(signal.SIGINT)
            reached = True
    finally:
        signal.signal(signal.SIGINT, previous)
    assert reached


@pytest.fixture
def without_the_extra(monkeypatch):
    monkeypatch.setitem(sys.modules, "petsc4py", None)


def test_comm_says_what_to_install(without_the_extra):
    with pytest.raises(InputError, match=r"lacks.*petsc4py.*mmcodegen\[mpi\]"):
        example("wave").solve((0, 1), [0, 0], dt=0.1, grid={"x": (0, 1, 9)}, comm=object())
    with pytest.raises(InputError, match=r"mmcodegen\[mpi\]"):
        mmcodegen.build(EXAMPLES / "wave.py", comm=object())


@pytest.mark.parametrize(
    ("environment", "flags", "refused"),
    [
        ({"PMI_SIZE": "2", "PMI_RANK": "0"}, [], True),
        ({"OMPI_COMM_WORLD_SIZE": "4"}, [], True),
        ({"PMIX_RANK": "0"}, [], True),
        ({"SLURM_STEP_NUM_TASKS": "8", "SLURM_PROCID": "0"}, [], True),
        ({"PMI_SIZE": "2"}, ["--alone"], False),
        ({"PMI_SIZE": "1", "PMI_RANK": "0"}, [], False),
        ({"SLURM_STEP_NUM_TASKS": "1", "SLURM_PROCID": "0", "PMIX_RANK": "0"}, [], False),
        ({"SLURM_NTASKS": "8", "SLURM_PROCID": "0"}, [], False),
    ],
)
def test_under_a_launcher_copies_are_refused(
    environment, flags, refused, without_the_extra, tmp_path
):
    arguments = ["run", str(EXAMPLES / "wave.py"), "-o", str(tmp_path / "run.zarr"), *flags]
    done = CliRunner().invoke(main, [*arguments, "--until", "0.1"], env=environment)
    assert done.exit_code == refused
    assert ("mmcodegen[mpi]" in done.stderr) == refused
    assert any(tmp_path.iterdir()) != refused


def test_a_serial_run_imports_neither_extra(tmp_path):
    script = (
        "import sys, mmcodegen\n"
        f"kernel = mmcodegen.build({str(EXAMPLES / 'wave.py')!r})\n"
        "kernel.solve((0, 1), [0, 0], dt=0.1, grid={'x': (0, 1, 9)}, checkpoint='c')\n"
        "print({'mpi4py', 'petsc4py', 'distributed'} & set(sys.modules))"
    )
    assert output(python("-c", script, cwd=tmp_path)) == "set()\n"
