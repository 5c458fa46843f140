import sys
import time

import explorer as ex


def model(x):
    time.sleep(0.01)
    return {"y": 1 / (x < 0.8) + x}


STUDY = ex.Study(model, variables={"x": ex.Real(0, 1)}, minimize="y")


def test_the_bar_shows_rate_time_left_best_and_failures(capsys, monkeypatch):
    monkeypatch.setenv("COLUMNS", "200")
    monkeypatch.setenv("TERM", "xterm")
    for stream in (sys.stdout, sys.stderr):
        monkeypatch.setattr(stream, "isatty", lambda: True)
    result = STUDY.optimize(budget=100)
    shown = capsys.readouterr().err
    for part in ("/s", " left", "best ", f"{result.meta['failed']} failed"):
        assert part in shown


def test_piped_output_stays_silent(capsys):
    STUDY.sample(40)
    assert capsys.readouterr() == ("", "")
