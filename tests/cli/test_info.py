from napari_rltv.cli.main import main


def test_info_reports_axes_calibration_optics_and_sampling(data_dir, capsys):
    assert main(["info", str(data_dir / "formats/leica_sp8_xzy.lif"), "--scene", "1"]) == 0
    report = capsys.readouterr().out
    for expected in (
        "xzy (shown)",
        "T 1, C 2, Z 128, Y 23, X 128",
        "z 0.1403 µm, y 0.2291 µm, x 0.1403 µm",
        "confocal, NA 1.3, immersion index 1.46",
        "undersampled",
    ):
        assert expected in report


def test_info_says_what_is_unknown(data_dir, capsys):
    assert main(["info", str(data_dir / "stacks/pollen.tif")]) == 0
    report = capsys.readouterr().out
    assert "ZYX (guessed)" in report
    assert "z unknown, y unknown, x unknown" in report


def test_a_bad_file_gets_one_line(tmp_path, capsys):
    (tmp_path / "a.tif").write_text("no image")
    assert main(["info", str(tmp_path / "a.tif")]) == 2
    assert len(capsys.readouterr().err.splitlines()) == 1
