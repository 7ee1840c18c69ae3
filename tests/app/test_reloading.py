import pytest

from scenlab import models
from scenlab.app.ui.reloading import Watcher

SOURCE = "from scenlab import models\nmodel = models.load('lands')\n"


@pytest.mark.parametrize(
    ("mistake", "said"),
    [
        ("x = (\n", "line 3"),
        ("1 / 0\n", "model.py, line 3: ZeroDivisionError"),
        ("raise SystemExit(1)\n", "SystemExit"),
        ("model = None\n", "must define `model`"),
    ],
)
def test_a_mistake_keeps_the_last_good_model_until_it_is_mended(tmp_path, mistake, said):
    path, heard = tmp_path / "model.py", []
    path.write_text(SOURCE)
    watcher = Watcher(models.load(path), [path], lambda: models.load(path))
    watcher.listeners.add(lambda: heard.append((watcher.model.name, watcher.problem)))
    for text in (SOURCE + mistake, SOURCE.replace("lands", "gbd")):
        path.write_text("")  # An editor in mid-save.
        watcher.poll()
        path.write_text(text)
        for _ in range(3):
            watcher.poll()
    assert [name for name, _ in heard] == ["lands", "gbd"]
    assert said in heard[0][1] and not heard[1][1]
