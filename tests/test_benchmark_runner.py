"""The benchmarks keep their outcomes, resume, and notice when the code gives others."""

import pytest

from benchmarks.runner import Batch, Benchmark, Output, main, publish

pytestmark = pytest.mark.usefixtures("quietly")


@pytest.fixture
def quietly(monkeypatch):
    monkeypatch.setattr("benchmarks.runner.command.hush", lambda: None)


class Squares:
    def __init__(self, folder):
        self.folder, self.calls, self.offset, self.stop_at = folder, [], 0, None
        self.unseen = 0.5

    def square(self, seed):
        if seed == self.stop_at:
            raise KeyboardInterrupt
        self.calls.append(seed)
        return [{"seed": seed, "square": seed**2 + self.offset, "unseen": self.unseen}]

    def run(self, *arguments):
        def outputs(seeds):
            batch = Batch(self.square, [(seed,) for seed in seeds])
            return [Output("squares.md", lambda rows: rows.set_index("seed")[["square"]], [batch])]

        main([Benchmark(outputs, 4, 1)], ["--jobs", "1", "--out", str(self.folder), *arguments])
        return (self.folder / "squares.md").read_text("utf-8")


def test_an_interrupted_run_resumes(tmp_path):
    squares = Squares(tmp_path)
    squares.stop_at = 3
    with pytest.raises(KeyboardInterrupt):
        squares.run()
    (kept,) = tmp_path.glob("outcomes/*.jsonl")
    kept.write_text(kept.read_text() + '\n[[3],"cut sho')
    squares.stop_at = None
    table = squares.run()
    assert squares.calls == [1, 2, 3, 4]
    assert "| 3 | 9 |\n| 4 | 16 |\n\n*Made at commit " in table


def test_other_code_runs_everything_again(tmp_path, monkeypatch):
    squares = Squares(tmp_path)
    squares.run()
    squares.offset = 1
    monkeypatch.setattr(publish, "fingerprint", lambda: "changed")
    assert "| 4 | 16 |" in squares.run("--keep")
    assert "| 4 | 17 |" in squares.run()


def test_the_check_lists_what_is_no_longer_reproduced(tmp_path, capsys):
    squares = Squares(tmp_path)
    with pytest.raises(SystemExit, match="1"):
        squares.run("--check")
    assert "only 0 of its 4" in capsys.readouterr().out
    squares.run()
    with pytest.raises(SystemExit, match="0"):
        squares.run("--check")
    squares.offset = 1
    with pytest.raises(SystemExit, match="1"):
        squares.run("--check")
    assert "squares.md: square(1,) now has another outcome" in capsys.readouterr().out


def test_a_number_that_no_table_shows_is_only_tallied(tmp_path, capsys):
    squares = Squares(tmp_path)
    squares.run()
    squares.unseen = 0.6
    with pytest.raises(SystemExit, match="0"):
        squares.run("--check")
    assert "4 of 4 data sets differ" in capsys.readouterr().out
