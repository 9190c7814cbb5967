import csv

import numpy as np

from napari_rltv.io.tables import write_csv


def test_text_stays_text_and_numbers_stay_numbers(tmp_path):
    texts = ["=1+1", " @SUM(A1)", "-cell", "+x", "\t=1", 'a,"b"\nc', "-2.5e-3"]
    numbers = [-1.5, np.float32(-0.25), np.int64(-3), None, float("nan")]
    path = write_csv(tmp_path / "a.csv", ["λ", "=x"], [texts, numbers])
    assert path.read_bytes().startswith(b"\xef\xbb\xbf")
    assert b"-1.5,-0.25,-3," in path.read_bytes()
    with path.open(encoding="utf-8-sig", newline="") as file:
        assert list(csv.reader(file)) == [
            ["λ", "'=x"],
            ["'=1+1", "' @SUM(A1)", "'-cell", "'+x", "'\t=1", 'a,"b"\nc', "-2.5e-3"],
            ["-1.5", "-0.25", "-3", "", ""],
        ]
