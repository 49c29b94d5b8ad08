"""A resumed run writes only to the output that was named, and only if that is its own."""

import os
import shutil
from pathlib import Path

import pytest
from support import assert_same, copy, example, files_in, refused, stopped_after, swing

import mmcodegen
from mmcodegen import InputError, StorageError, StorageWarning

ENDINGS = ["zarr", "npz", "nc", "csv"]
ROUTES = {
    "solve": lambda name, end: swing(end, output=name, resume=True),
    "finish": lambda name, end: example("pendulum").resume(f"{name}.checkpoint").finish(until=end),
}


def transfer(how, source, target):
    Path(target).parent.mkdir(exist_ok=True)
    for more in ("", ".checkpoint"):
        how(os.path.abspath(source + more), target + more)


@pytest.mark.parametrize("ending", ENDINGS)
@pytest.mark.parametrize("route", ROUTES)
@pytest.mark.parametrize(("how", "name"), [(os.rename, "old"), (copy, "old"), (os.rename, "b/run")])
def test_a_pair_goes_on_where_it_now_is(how, name, route, ending):
    Path("a").mkdir()
    first, second = f"a/run.{ending}", f"a/{name}.{ending}"
    swing(10, output=first, resume=True)
    transfer(how, first, second)
    if how is os.rename:
        swing(10, output=first, resume=True)  # the very same settings, and yet another run
    before = files_in("a")
    ROUTES[route](second, 20)
    assert_same(mmcodegen.read(second), swing(20))
    after = files_in("a")
    assert all(after[path] == before[path] for path in before if str(path).startswith("run"))


@pytest.mark.parametrize("ending", ENDINGS)
@pytest.mark.parametrize("route", ROUTES)
def test_links_stay_links(route, ending):
    swing(10, output=f"real.{ending}", resume=True)
    transfer(os.symlink, f"real.{ending}", f"links/run.{ending}")
    ROUTES[route](f"links/run.{ending}", 20)
    assert [path.is_symlink() for path in Path("links").iterdir()] == [True, True]
    assert_same(mmcodegen.read(f"real.{ending}"), swing(20))
    assert example("pendulum").resume(f"real.{ending}.checkpoint").t == 20


def test_a_copy_by_hard_links_is_a_run_of_its_own():
    swing(10, output="run.zarr", resume=True)
    shutil.copytree("run.zarr", "kept.zarr", copy_function=os.link)
    os.link("run.zarr.checkpoint", "kept.zarr.checkpoint")
    swing(20, output="run.zarr", resume=True)
    assert_same(mmcodegen.read("kept.zarr"), swing(10))
    assert_same(swing(15, output="kept.zarr", resume=True), swing(15))


def test_a_checkpoint_in_a_linked_folder_finds_its_output():
    Path("deep/down").mkdir(parents=True)
    os.symlink("deep/down", "scratch")
    swing(10, output="run.zarr", checkpoint="scratch/saved")
    assert_same(example("pendulum").resume("scratch/saved").finish(until=20), swing(20))
    assert_same(mmcodegen.read("run.zarr"), swing(20))


@pytest.mark.parametrize("ending", ENDINGS)
def test_another_runs_output_is_refused_though_it_has_the_same_numbers(ending):
    swing(10, output=f"run.{ending}", checkpoint="first")
    swing(10, output=f"run.{ending}", checkpoint="second", overwrite=True)
    with refused(StorageError, "holds another run"):
        swing(20, output=f"run.{ending}", checkpoint="first", resume=True)
    with refused(StorageError, "holds another run"):
        example("pendulum").resume("first").finish(until=20)


def test_a_store_that_moved_alone_must_be_named():
    swing(10, output="run.zarr", checkpoint="saved")
    os.rename("run.zarr", "moved.zarr")
    sim = example("pendulum").resume("saved")
    with refused(StorageError, "is missing.*output="):
        sim.finish(until=20)
    assert_same(sim.finish(until=20, output="moved.zarr"), swing(20))
    assert_same(example("pendulum").resume("saved").finish(until=30), swing(30))


def test_copies_under_unrelated_names_must_be_named():
    swing(10, output="run.zarr", checkpoint="saved")
    copy("run.zarr", "twin.zarr")
    copy("saved", "backup")
    with refused(InputError, "unclear which"):
        example("pendulum").resume("backup").finish(until=20)


@pytest.mark.parametrize("ending", ["zarr", "npz"])
def test_an_old_copy_of_a_checkpoint_cuts_nothing_short(ending):
    swing(10, output=f"run.{ending}", checkpoint="saved")
    copy("saved", "early")
    swing(30, output=f"run.{ending}", checkpoint="saved", resume=True)
    with refused(StorageError, "would cut it short"):
        swing(20, output=f"run.{ending}", checkpoint="early", resume=True)
    assert_same(swing(40, output=f"run.{ending}", checkpoint="early", resume=True), swing(40))


def test_a_checkpoint_that_was_replaced_after_it_was_opened_is_left_alone():
    swing(10, checkpoint="saved")
    sim = example("pendulum").resume("saved")
    swing(5, checkpoint="saved", overwrite=True)
    with refused(StorageError, "has been replaced"):
        sim.finish(until=20)


def test_a_file_that_appeared_while_the_run_was_stopped_is_left_alone():
    Path("run.csv").write_text("replace me")
    with stopped_after(1):
        swing(99, output="run.csv", checkpoint="saved", overwrite=True, progress=True)
    Path("run.csv").write_text("but not me")
    with refused(StorageError, "cannot be told to be this run's"):
        swing(99, output="run.csv", checkpoint="saved", resume=True)


def test_an_output_without_its_checkpoint_is_not_started_afresh():
    swing(10, output="run.zarr")
    with refused(InputError, "its checkpoint .* is missing"):
        swing(10, output="run.zarr", resume=True)


def test_a_solution_does_not_read_the_store_that_took_its_place():
    sol = swing(10, output="run.zarr")
    swing(10, y0=[1, 0], output="run.zarr", overwrite=True)
    with pytest.raises(StorageError, match="replaced"):
        sol["theta"]


def test_a_run_whose_store_is_renamed_under_it_stops_and_can_go_on(monkeypatch):
    def rename(self, over):
        if not over and self.stepper.state.step > 10:
            os.rename("run.zarr", "moved.zarr")

    with monkeypatch.context() as patch, pytest.raises(StorageError, match="was moved"):
        patch.setattr("mmcodegen.runtime.observers.progress.Reporter.__call__", rename)
        swing(8, output="run.zarr", checkpoint="saved", progress=True)
    assert sorted(os.listdir()) == ["moved.zarr", "saved"]
    assert_same(swing(8, output="moved.zarr", checkpoint="saved", resume=True), swing(8))


@pytest.mark.parametrize("ending", ["zarr", "nc"])
def test_an_old_copy_of_a_checkpoint_drops_no_times_that_were_added(ending):
    files = {"output": f"run.{ending}", "checkpoint": "saved", "resume": True}
    swing(10, t_eval=range(11), **files)
    copy("saved", "early")
    swing(20, t_eval=range(21), **files)
    copy("early", "saved")
    with refused(StorageError, "a t_eval with all the times"):
        example("pendulum").resume("saved").finish(until=20)
    assert_same(swing(20, t_eval=range(21), **files), swing(20, t_eval=range(21)))


def test_a_copy_of_a_store_does_not_advance_the_originals_checkpoint_through_a_link():
    swing(10, output="run.zarr", resume=True)
    copy("run.zarr", "twin.zarr")
    os.symlink("run.zarr.checkpoint", "twin.zarr.checkpoint")
    with refused(InputError, "Replace the link with a copy"):
        swing(20, output="twin.zarr", resume=True)


@pytest.mark.parametrize("ending", ENDINGS)
def test_saving_a_simulation_spares_results_and_a_solve_that_it_has_not_left(ending):
    swing(10, output=f"run.{ending}", checkpoint="saved")
    sim, before = example("pendulum").resume("saved"), files_in(".")
    with pytest.raises(InputError, match="holds a result"):
        sim.save(f"run.{ending}")
    sim.save("saved")
    assert files_in(".") == before
    sim.advance(8)
    with pytest.warns(StorageWarning, match="was the checkpoint of a solve"):
        sim.save("saved")
    sim.save("saved")
    assert example("pendulum").resume("saved").t == 11
