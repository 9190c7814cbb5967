import shutil

import numpy as np

from napari_rltv.gui.deconvolve.history import FrameStore

FRAME = 4000  # bytes


def filled(count, in_memory, on_disk):
    store = FrameStore(in_memory * FRAME, on_disk * FRAME)
    for iteration in range(1, count + 1):
        store.add(iteration, np.full(FRAME // 4, iteration, np.float32))
    return store


def test_a_long_run_keeps_to_both_budgets_and_stays_covered():
    store = filled(200, in_memory=3, on_disk=7)
    kept, folder = store.iterations(), store.folder
    assert (len(kept), kept[0], kept[-1], len(list(folder.iterdir()))) == (10, 1, 200, 7)
    assert np.diff(kept).max() <= 45
    for wanted in (1, 77, 200):
        iteration, frame = store.nearest(wanted)
        assert abs(iteration - wanted) <= 23 and set(frame) == {iteration}
    store.clear()
    assert not folder.exists() and store.nearest(1) is None


def test_a_frame_larger_than_both_budgets_is_still_the_newest():
    store = filled(5, in_memory=0, on_disk=0)
    assert store.iterations() == [5] and store.folder is None


def test_forgetting_later_iterations_removes_their_files():
    store = filled(6, in_memory=1, on_disk=9)
    store.forget_after(2)
    assert store.iterations() == [1, 2] and len(list(store.folder.iterdir())) == 2
    store.clear()


def test_a_lost_folder_costs_only_history():
    store = filled(4, in_memory=1, on_disk=9)
    shutil.rmtree(store.folder)
    store.add(5, np.full(FRAME // 4, 5, np.float32))
    assert store.nearest(1)[0] == 5
    store.clear()
