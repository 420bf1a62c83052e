import pytest

from gammabar import progress
from gammabar.pipeline.jobs import batch_count
from gammabar.steps.match_batch import assign_parts


@pytest.mark.parametrize(
    ("sizes", "wanted", "count"),
    [
        ([5_000] * 4, None, 1),
        ([90_000], None, 1),
        ([5_000] * 20, None, 2),
        ([5_000] * 200, None, 8),
        ([5_000] * 4, 9, 4),
        ([5_000] * 200, 1, 1),
    ],
)
def test_only_a_large_study_in_several_parts_gets_batches(sizes, wanted, count):
    assert batch_count(sizes, wanted) == count


def test_each_part_goes_to_one_batch_and_a_large_one_stays_alone():
    assert assign_parts([2_000, 3_000, 40_000, 2_500], 2) == [[2], [1, 3, 0]]


def test_slow_work_shows_its_latest_status(capsys, monkeypatch):
    with progress.ProgressPrinter("quick"):
        pass
    monkeypatch.setattr(progress, "_FIRST_AFTER", 0.01)
    shown = ""
    with progress.ProgressPrinter("reading") as printer:
        printer.status = "matching"
        while "matching" not in shown:
            shown += capsys.readouterr().out
    assert "quick" not in shown
