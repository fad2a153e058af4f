"""A desktop window that shows frames, through whichever toolkit matplotlib finds."""

from matplotlib import pyplot

from swarm_env.errors import InputError
from swarm_env.viz.style import Pixels

_DPI = 100


class NoWindowError(InputError):
    """There is no display, or no toolkit to open a window with."""


class Window:
    def __init__(self, title: str, first: Pixels) -> None:
        height, width = first.shape[:2]
        users_figure = pyplot.gcf() if pyplot.get_fignums() else None
        try:
            with pyplot.rc_context({"toolbar": "none"}):
                self._figure = pyplot.figure(
                    figsize=(width / _DPI, height / _DPI), dpi=_DPI, facecolor="white"
                )
        except Exception as error:  # each toolkit fails in its own way
            raise NoWindowError(f"no window can be opened: {error}") from None
        canvas = self._figure.canvas
        if canvas.required_interactive_framework is None or canvas.manager is None:
            pyplot.close(self._figure)
            raise NoWindowError(
                "no window can be opened: there is no display, or matplotlib has no toolkit such as Tk or Qt "
                f"(its backend is {pyplot.get_backend()})"
            )
        if users_figure is not None:
            pyplot.figure(users_figure)
        self.is_open = True
        axes = self._figure.add_axes((0.0, 0.0, 1.0, 1.0))
        axes.set_axis_off()
        self._image = axes.imshow(first)
        canvas.mpl_connect("close_event", self._on_close)
        canvas.manager.set_window_title(title)
        canvas.manager.show()
        self.show(first)

    def show(self, frame: Pixels) -> None:
        self._image.set_data(frame)
        self._figure.canvas.draw_idle()
        self._figure.canvas.flush_events()

    def close(self) -> None:
        if self.is_open:
            self.is_open = False
            pyplot.close(self._figure)
            self._figure.canvas.flush_events()

    def _on_close(self, _: object) -> None:
        self.is_open = False
