"""What makes a notebook a lesson: exercises that check themselves, and pictures that follow a slider.

An exercise is three cells: its question, a code cell with the tag `exercise`, and a folded solution. In the code cell
the student's part stands above the line `# Check`. The tests put the solution in the place of that part.
"""

import html
import io
from collections.abc import Callable
from typing import Any

import ipywidgets
import matplotlib.pyplot as plt
import numpy as np
from IPython.display import display
from matplotlib.figure import Figure

CORRECT = "Correct."
NOT_ATTEMPTED = "Not attempted yet."
# After a reload JupyterLab updates only widgets, and without their kernel it shows an error in their place. So it gets
# the picture in a widget while that lives, and otherwise the ordinary outputs. Other front ends ignore these rules.
_LIVE_OR_STILL = """<style>
.jp-OutputArea-child .qcore-live { display: block !important; }
.jp-OutputArea-child:has(.qcore-live) + *, .jp-OutputArea-child:has(.qcore-live) + * + * { display: none !important; }
.jp-OutputArea-child:has(+ * .qcore-still) > .jp-OutputArea-output:not(:has(*)) { display: none !important; }
</style>"""

#: Whether `check` tells the right answer after a wrong attempt. A homework copy turns it off.
shows_answers = True


def check(attempt: object, expected: object, tolerance: float = 1e-6) -> None:
    """Say whether a student's answer is the expected one.

    Parameters
    ----------
    attempt
        A number, an array, a truth value or a word. None means that the student has not tried yet.
    expected
        The right answer, computed by the notebook.
    tolerance
        The largest absolute difference between numbers that counts as correct.

    Examples
    --------
    >>> check(0.333, 1 / 3, tolerance=0.01)
    Correct.
    >>> check("rises", "falls")
    Not yet: yours gives 'rises', and it should give 'falls'.
    """
    if attempt is None:
        print(NOT_ATTEMPTED)
    elif _agree(attempt, expected, tolerance):
        print(CORRECT)
    elif shows_answers:
        print(f"Not yet: yours gives {_shown(attempt)}, and it should give {_shown(expected)}.")
    else:
        print(f"Not yet: yours gives {_shown(attempt)}.")


def explore(draw: Callable[..., Figure], **controls: ipywidgets.ValueWidget) -> None:
    """Show sliders, and below them a picture that is drawn again whenever one of them moves.

    The cell also keeps the picture as an ordinary output, for a git host, the site, and a notebook without its kernel.

    Parameters
    ----------
    draw
        Takes the value of each control as a keyword argument, and returns a new figure. It runs again long after its
        cell, so it should read no variable that a later cell changes.
    **controls
        The ipywidgets sliders or menus, under the names of the arguments of `draw`.
    """

    def outputs() -> tuple[dict, dict]:
        """Draw the live picture, and return its caption and a still of it."""
        figure = draw(**{name: control.value for name, control in controls.items()})
        png = io.BytesIO()
        figure.savefig(png, format="png", dpi="figure")
        plt.close(figure)
        live.value = png.getvalue()
        settings = [f"{control.description or name} = {_shown(control.value)}" for name, control in controls.items()]
        text = f"The picture for: {', '.join(settings)}"
        caption = {"text/html": f"{_LIVE_OR_STILL}<p class='qcore-still'>{html.escape(text)}</p>", "text/plain": text}
        return caption, {"image/png": png.getvalue(), "text/plain": "<The picture for the values above>"}

    def redraw(_change: object) -> None:
        for handle, output in zip(handles, outputs(), strict=True):
            handle.update(output, raw=True)

    for control in controls.values():
        control.style.description_width = "initial"
        control.layout.width = "32em"
        control.observe(redraw, names="value")
    live = ipywidgets.Image(layout={"display": "none", "align_self": "flex-start"}).add_class("qcore-live")
    panel = ipywidgets.VBox([*controls.values(), live])._repr_mimebundle_()
    first = outputs()  # before anything is shown, since a notice of compiling would come between the outputs
    display(panel | {"text/plain": "Run the notebook to move the sliders."}, raw=True)
    handles = [display(output, raw=True, display_id=True) for output in first]


def _agree(attempt: Any, expected: Any, tolerance: float) -> bool:
    if not (_is_numeric(attempt) and _is_numeric(expected)):
        return _shown(attempt).strip("[](),").lower() == _shown(expected).lower()  # a word, perhaps in a list of one
    given = np.squeeze(attempt)  # a column is as good as a row
    wanted = np.squeeze(expected)
    return given.shape == wanted.shape and np.allclose(given, wanted, rtol=0, atol=tolerance)


def _is_numeric(value: object) -> bool:
    try:
        return np.asarray(value).dtype.kind in "biufc"
    except ValueError:  # rows of different lengths
        return False


def _shown(value: object) -> str:
    if isinstance(value, str):
        return repr(str(value).strip())
    if _is_numeric(value) and np.asarray(value).dtype.kind in "fc":
        return np.array2string(np.asarray(value), formatter={"all": "{:.7g}".format})
    return str(value)
