import json

import pytest
from PIL import Image

from pp_ebm.cli.main import main


@pytest.mark.parametrize(
    ("options", "expected"),
    [
        ([], {"IoU 0.25": 0.5, "IoU 0.5": 0.5, "IoU 0.75": 0}),
        (["distance=3"], {"within 3 px": 0.5}),
        (["match=mask", "iou=0.5", "classes=[car]"], {"mask IoU 0.5": 1}),
        (["per_class=true", "iou=0.5"], {"bus IoU 0.5": 0, "car IoU 0.5": 1}),
    ],
)
def test_a_result_folder_is_scored(tmp_path, monkeypatch, options, expected):
    monkeypatch.chdir(tmp_path)
    for folder in ("truth", "found"):
        (tmp_path / folder).mkdir()
    (tmp_path / "truth/a.txt").write_text("0 0 10 0 10 4 0 4 car 0\n20 0 40 0 40 5 20 5 bus 0\n")
    (tmp_path / "found/a.csv").write_text("x,y,score,width,length,angle,class\n7,2,0.8,4,10,0,car\n")
    main(["evaluate", "labels=truth", "detections=found", "output=out", *options])
    metrics = json.loads((tmp_path / "out/metrics.json").read_text())
    assert {name: row["ap"] for name, row in metrics.items()} == expected
    assert Image.open(tmp_path / "out/precision_recall.png").width > 100
