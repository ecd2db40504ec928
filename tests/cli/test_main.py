import os
import subprocess
import sys

import pytest

from pp_ebm.cli.config import load_config
from pp_ebm.cli.main import main
from tests.outcomes import exits_with


@pytest.mark.parametrize("path", ["a b=c#d,e[f](é)", "${x}", "a\\${x}\\", 'it\'s "so"', "2024", "~/a:b*", "true"])
def test_paths_arrive_as_typed(path):
    assert load_config("evaluate", [f"labels={path}", "detections=b"]).labels == path


@pytest.mark.parametrize(
    ("line", "cause"),
    [
        ("fly", "Unknown command"),
        ("evaluate", "detections= is needed"),
        ("evaluate folder", "option=value"),
        ("evaluate colour=red", "Unknown option 'colour'"),
        ("evaluate iou=[0.5", "iou=[0.5"),
        ("evaluate labels=a detections=b iou=high", "iou=high"),
        ("evaluate labels=absent detections=b", "absent: no such file"),
    ],
)
def test_bad_input_gets_one_line(capsys, line, cause):
    with exits_with(1):
        main(line.split())
    (message,) = capsys.readouterr().err.splitlines()
    assert cause in message


@pytest.mark.parametrize("argv", [[], ["evaluate", "--help"]])
def test_help_has_examples(capsys, argv):
    main(argv)
    assert "pp-ebm evaluate labels=" in capsys.readouterr().out


@pytest.mark.parametrize("buffering", [[], ["-u"]])
def test_a_closed_pipe_ends_the_command_quietly(buffering):
    reader, writer = os.pipe()
    os.close(reader)
    done = subprocess.run([sys.executable, *buffering, "-m", "pp_ebm.cli.main"], stdout=writer, stderr=subprocess.PIPE)
    os.close(writer)
    assert (done.returncode, done.stderr) == (141, b"")
