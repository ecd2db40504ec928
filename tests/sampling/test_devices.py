"""A GPU that cannot be used is reported before any work, and a home folder that cannot be written is no obstacle."""

import os
import subprocess
import sys

import pytest
import torch
import warp as wp

from pp_ebm.sampling import devices
from pp_ebm.sampling.compiler.runtime import start_warp
from pp_ebm.sampling.devices import describe_device, pick_device
from pp_ebm.utils.caches import can_write, temporary_cache
from pp_ebm.utils.errors import UserError

without_a_gpu = pytest.mark.skipif(torch.cuda.is_available(), reason="it relies on Warp finding no GPU")


@pytest.fixture
def seen_by_torch(monkeypatch):
    """Make torch report one working GPU. Warp is left as it is, and finds none."""
    start_warp()
    answers = {"is_available": True, "device_count": 1, "current_device": 0, "get_device_name": "Some GPU"}
    for name, answer in (answers | {"get_device_capability": (8, 6)}).items():
        monkeypatch.setattr(torch.cuda, name, lambda *_, answer=answer: answer)
    monkeypatch.setattr(
        torch.cuda, "current_stream", lambda device: type("Stream", (), {"device": device, "cuda_stream": 0})
    )
    monkeypatch.setattr(torch, "ones", lambda *_, **__: None)


@without_a_gpu
def test_a_gpu_that_warp_cannot_use_is_refused_or_skipped(seen_by_torch, caplog):
    with pytest.raises(UserError, match=r"Some GPU.*Warp.*R580.*device=cpu"):
        pick_device("cuda")
    assert pick_device("auto").type == "cpu" and "R580" in caplog.text


def test_a_card_older_than_turing_is_refused(seen_by_torch, monkeypatch):
    monkeypatch.setattr(wp, "stream_from_torch", lambda device: None)
    monkeypatch.setattr(wp, "get_cuda_supported_archs", lambda: [75, 80, 86])
    assert describe_device(pick_device("auto")) == "cuda:0 (Some GPU)"
    monkeypatch.setattr(torch.cuda, "get_device_capability", lambda device: (7, 0))
    with pytest.raises(UserError, match=r"capability 7\.0.*needs 7\.5"):
        pick_device("cuda:0")


@without_a_gpu
@pytest.mark.skipif(sys.platform == "win32", reason="the stand-in for nvidia-smi is a shell script")
def test_a_gpu_that_torch_does_not_find_is_named(tmp_path, monkeypatch, caplog):
    monkeypatch.setenv("PATH", str(tmp_path))
    monkeypatch.delenv("CUDA_VISIBLE_DEVICES", raising=False)
    monkeypatch.setattr(devices, "PCI_DEVICES", tmp_path / "pci")
    assert pick_device("auto").type == "cpu" and not caplog.text
    (card := tmp_path / "pci" / "0000:01:00.0").mkdir(parents=True)
    (card / "vendor").write_text("0x10de\n")
    (card / "class").write_text("0x030200\n")
    assert pick_device("auto").type == "cpu" and "no driver" in caplog.text
    (tmp_path / "nvidia-smi").write_text("#!/bin/sh\necho 'Tesla T4, 470.82'\n")
    (tmp_path / "nvidia-smi").chmod(0o755)
    with pytest.raises(UserError, match=r"Tesla T4, driver 470\.82"):
        pick_device("cuda")
    caplog.clear()
    pick_device("cpu")
    monkeypatch.setenv("CUDA_VISIBLE_DEVICES", "")
    assert pick_device("auto").type == "cpu" and not caplog.text


@pytest.mark.skipif(sys.platform != "linux", reason="other systems keep their caches elsewhere")
def test_warp_starts_under_a_home_that_cannot_be_written(tmp_path):
    (tmp_path / "home").touch()
    kept = {name: value for name, value in os.environ.items() if name not in ("WARP_CACHE_PATH", "XDG_CACHE_HOME")}
    code = (
        "from pp_ebm.sampling.compiler.runtime import start_warp, wp; start_warp(); print(wp.config.kernel_cache_dir)"
    )
    environment = kept | {"HOME": str(tmp_path / "home"), "TMPDIR": str(tmp_path)}
    done = subprocess.run([sys.executable, "-c", code], env=environment, capture_output=True, text=True)
    assert done.stdout.startswith(str(tmp_path / "pp-ebm-cache-")), done.stderr
    assert f"{tmp_path}/home" in done.stderr and "WARP_CACHE_PATH" in done.stderr


@pytest.mark.skipif(sys.platform == "win32", reason="Windows has no shared temporary folder")
def test_a_temporary_cache_is_reused_only_while_it_is_private(tmp_path, monkeypatch):
    monkeypatch.setattr("tempfile.tempdir", str(tmp_path))
    first = temporary_cache("warp")
    assert temporary_cache("warp") == first and can_write(first)
    first.parent.chmod(0o777)
    assert temporary_cache("warp") != first
