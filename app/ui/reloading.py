"""`serve --watch`: the served model follows its files, and a mistake leaves the last good one."""

import threading
import time
from collections.abc import Callable, Sequence
from contextlib import suppress
from dataclasses import replace
from pathlib import Path

from ...core.errors import InputError
from ...models.base import Model
from ..state.settings import OWN
from .jobs import Slot
from .session import Session
from .widgets import html, paragraph

_POLL_SECONDS = 0.25


class Watcher:
    """`load` reads the model again from `paths`, which are files or folders."""

    def __init__(self, model: Model, paths: Sequence[Path], load: Callable[[], Model]) -> None:
        self.model, self.problem = model, ""
        self.listeners: set[Callable[[], None]] = set()
        self._paths, self._load = paths, load
        self._seen = self._loaded = self._stamps()

    def start(self) -> None:
        def run() -> None:
            while True:
                time.sleep(_POLL_SECONDS)
                self.poll()

        threading.Thread(target=run, name="scenlab-watch", daemon=True).start()

    def _stamps(self) -> dict[Path, tuple[int, int]]:
        stamps = {}
        for path in self._paths:
            with suppress(OSError):  # An editor may replace the file just now.
                for file in sorted(path.iterdir()) if path.is_dir() else [path]:
                    stamps[file] = (file.stat().st_mtime_ns, file.stat().st_size)
        return stamps

    def poll(self) -> None:
        """Reload once the files have changed and then held still, so never in mid-save."""
        before, self._seen = self._seen, self._stamps()
        if self._seen != before or self._seen == self._loaded:
            return
        self._loaded = self._seen
        try:
            self.model, self.problem = self._load(), ""
        except InputError as error:
            self.problem = f"{str(error).rstrip('.')}."
        except (Exception, SystemExit) as error:
            self.problem = f"{self._paths[0].name}: {error!r}."
        print(self.problem or f"Reloaded {self._paths[0].name}.", flush=True)
        for listener in list(self.listeners):
            listener()


class Follower:
    """Keeps one visitor's page on the watcher's model, unless they have uploaded their own."""

    def __init__(self, watcher: Watcher, session: Session) -> None:
        self._watcher, self._session, self._slot = watcher, session, Slot()
        self.layout = html(visible=False)
        watcher.listeners.add(self._changed)
        self._catch_up()

    def close(self) -> None:
        self._watcher.listeners.discard(self._changed)

    def _changed(self) -> None:
        self._slot.post(self._catch_up)

    def _catch_up(self) -> None:
        session, new, problem = self._session, self._watcher.model, self._watcher.problem
        message = paragraph(f"{problem} The last good model stays.", "problem")
        self.layout.param.update(object=message * bool(problem), visible=bool(problem))
        old, own = session.own.model, replace(session.own, model=new)
        if old is None or old is new or own.model_files:
            return
        same_names = (old.names, old.decision_names) == (new.names, new.decision_names)
        if same_names or session.state.model != OWN:
            session.change(own)
        else:
            session.switch_model(OWN, own)
