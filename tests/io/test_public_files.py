"""Real files, against their catalogue and against the libraries that read them directly."""

import csv
import pickle
import shutil
import sys
from dataclasses import astuple

import numpy as np
import psutil
import pytest
import tifffile

from napari_rltv import InputError, read
from napari_rltv.optics import Optics

# The axes whose length the catalogue has from elsewhere, or that the file only pretends to know.
NOT_IN_THE_FILE = {
    "field_200nm_na095_planes": "z",
    "field_200nm_na095_reference_psf.tif": "zyx",
    "single_widefield_na085_520nm.tif": "zyx",
    "single_lattice_lightsheet.tif": "zyx",
    "dapi_widefield_na145.tif": "zyx",
    "zeiss_2d.lsm": "z",
    "ij_missing_z_spacing.tif": "z",
    "ij_unit_inch_2d.tif": "zyx",
    "tubhiswt_t3_z2.zarr": "zyx",
    "born_wolf_deconwolf.tif": "zyx",
}
CZI = "formats/zeiss_t3_c2_z5.czi"
ND2 = "formats/nikon_confocal_t3_z10_c2.nd2"
LIF = "formats/leica_sp8_xzy.lif"
DV = "stacks/toxoplasma_widefield_na135.dv"


def roughly(values):
    return [v if v is None or isinstance(v, str) else pytest.approx(v, rel=1e-3) for v in values]


def test_every_file_reads_as_catalogued(data_dir):
    with (data_dir / "SOURCES.tsv").open(encoding="utf-8") as file:
        rows = list(csv.DictReader(file, delimiter="\t"))
    assert len(rows) > 25
    for row in rows:
        path = data_dir / row["file"]
        stack = read(path)
        sizes = dict(zip(row["axes"].split()[0], map(int, row["shape"].split("x")), strict=True))
        assert stack.data.shape == tuple(sizes.get(axis, 1) for axis in "TCZYX"), path
        assert stack.data.dtype == row["dtype"], path
        unlabelled = "unlabelled" in row["axes"] or row["format"].startswith(("TIFF", "folder"))
        assert stack.axes_guessed == unlabelled, path
        if "S" in sizes or "M" in sizes:
            assert stack.scene_count == sizes.get("S", sizes.get("M"))
        if row["file"] == LIF:
            stack = read(path, scene=1)
        listed = row["voxel_um_zyx"].split(",")
        unknown = NOT_IN_THE_FILE.get(path.name, "" if len(listed) == 3 else "zyx")
        expected = [None if a in unknown else abs(float(listed[i])) for i, a in enumerate("zyx")]
        assert list(stack.voxel_size) == roughly(expected), path
        if path.suffix in (".tif", ".lsm"):
            pixels = tifffile.imread(path)
            if row["axes"] == "ZCYX":
                pixels = pixels.swapaxes(0, 1)
            np.testing.assert_array_equal(stack.data.compute().squeeze(), pixels)


def test_vendor_pixels_match_their_own_libraries(data_dir):
    import liffile
    import mrc
    import nd2
    from aicspylibczi import CziFile

    def pixels(name, scene=0):
        return pickle.loads(pickle.dumps(read(data_dir / name, scene).data)).compute()

    equal = np.testing.assert_array_equal
    equal(pixels(ND2), nd2.imread(data_dir / ND2).swapaxes(1, 2))
    equal(pixels(DV)[0], mrc.imread(str(data_dir / DV)))
    equal(pixels(CZI), CziFile(data_dir / CZI).read_image()[0].squeeze())
    scenes = "formats/zeiss_confocal_2scenes.czi"
    equal(pixels(scenes, 1).squeeze(), CziFile(data_dir / scenes).read_image(S=1)[0].squeeze())
    equal(pixels(LIF, "xzy")[0], liffile.imread(data_dir / LIF, 1).transpose(1, 2, 0, 3))
    tiles = "formats/leica_simulator_tiles.lif"
    equal(pixels(tiles, 2), liffile.imread(data_dir / tiles, 0)[:, 2].swapaxes(1, 2))
    equal(pixels("beads/field_200nm_na095_planes"), pixels("beads/field_200nm_na095.tif"))


@pytest.mark.parametrize(
    ("name", "channel", "expected", "saturation"),
    [
        (CZI, 1, Optics(1.2, 517, 1.33, "widefield", 493), 16383),
        (ND2, 1, Optics(0.95, 700, 1.0, "confocal", 561, 38.31 / 60 / (1.22 * 0.7 / 0.95)), 4095),
        (DV, 1, Optics(1.35, 632, None, "widefield"), None),
        (LIF, 0, Optics(1.3, 517, 1.46, "confocal", None, 0.805 * 580 / 517), 255),
        ("formats/zeiss_2d.lsm", 0, Optics(1.3, 601, 1.518, "confocal", 561), 65535),
        (
            "formats/ome_2d_c3_full_optics.ome.tif",
            2,
            Optics(1.4, 425, 1.515, "widefield", 408),
            None,
        ),
        (
            "stacks/golgi_confocal_na14.tif",
            0,
            Optics(1.4, 522.5, 1.518, "confocal", 488, 7.7),
            None,
        ),
        (
            "stacks/nucleus_confocal_and_widefield.tif",
            1,
            Optics(1.2, None, 1.333, "widefield"),
            None,
        ),
        ("formats/ij_escaped_micro.tif", 0, Optics(1.4, None, 1.518, "confocal"), None),
    ],
)
def test_optics(data_dir, name, channel, expected, saturation):
    stack = read(data_dir / name)
    assert list(astuple(stack.optics[channel])) == roughly(astuple(expected))
    assert stack.saturation == saturation


@pytest.mark.parametrize("name", [ND2, "beads/field_200nm_na095.tif"])
def test_many_threads_read_what_one_does(data_dir, name):
    data = read(data_dir / name).data
    expected = data.compute(scheduler="synchronous")
    for _ in range(5):
        np.testing.assert_array_equal(data.compute(num_workers=8), expected)


@pytest.mark.parametrize("name", [CZI, ND2, LIF, DV, "formats/zeiss_2d.lsm"])
def test_a_plane_is_one_chunk_and_no_handle_stays_open(data_dir, tmp_path, name):
    path = shutil.copy(data_dir / name, tmp_path)
    stack = read(path)
    stack.data[0, 0, 0].compute()
    times, _, *space = stack.data.chunksize  # an ND2 frame interleaves its channels
    assert (times, min(space)) == (1, 1)
    assert not [file for file in psutil.Process().open_files() if str(tmp_path) in file.path]


@pytest.mark.parametrize("name", [CZI, ND2, LIF, DV, "formats/zeiss_2d.lsm"])
@pytest.mark.parametrize("kept", [0.001, 0.5])
def test_truncated_vendor_files(data_dir, tmp_path, name, kept):
    content = (data_dir / name).read_bytes()
    path = tmp_path / name.split("/")[1]
    path.write_bytes(content[: int(len(content) * kept)])
    with pytest.raises(InputError, match="copy or export it again"):
        read(path, scene=1 if name == LIF else 0)


@pytest.mark.parametrize(
    ("name", "packages"),
    [(CZI, "bioio bioio-czi"), (ND2, "bioio bioio-nd2"), (LIF, "liffile"), (DV, "mrc")],
)
def test_a_missing_reader_names_what_to_install(data_dir, monkeypatch, name, packages):
    for module in ("bioio", "bioio_czi", "bioio_nd2", "liffile", "mrc", "aicsimageio"):
        monkeypatch.setitem(sys.modules, module, None)
    with pytest.raises(InputError, match=f"pip install {packages}$"):
        read(data_dir / name)


def test_a_bioimage_is_read_at_its_current_scene_and_left_there(data_dir):
    from bioio import BioImage

    image = BioImage(data_dir / "formats/zeiss_confocal_2scenes.czi")
    image.set_scene(1)
    current, first = read(image), read(image, scene=0)
    assert (current.scene, first.scene, image.current_scene_index) == (1, 0, 1)
    np.testing.assert_array_equal(current.data.compute(), image.data)
    image.set_scene(0)
    np.testing.assert_array_equal(first.data.compute(), image.data)
    assert current.optics[0].na == 1.4


def test_a_bioimage_of_a_lif_gains_its_optics_and_a_positive_z_step(data_dir):
    pytest.importorskip("bioio_lif")
    from bioio import BioImage

    image = BioImage(data_dir / "formats/leica_simulator_tiles.lif")
    stack = read(image)
    np.testing.assert_array_equal(stack.data.compute(), image.data)
    assert (stack.voxel_size[0], stack.optics[0].na) == (pytest.approx(6.2276, rel=1e-4), 0.22)
