import matplotlib.pyplot as plt
import pandas as pd
import pytest
from matplotlib import font_manager

import electmodels as em
from electmodels import _fonts
from electmodels._plotting import interval_plot


def plot(*names):
    table = pd.DataFrame({"estimate": [1.0]}, ["age"])
    return interval_plot(dict.fromkeys(names, table), title="", xlabel="")


def test_a_name_with_a_leading_underscore_is_in_the_legend():
    legend = plot("Red", "_other").axes[0].get_legend()
    assert [text.get_text().strip() for text in legend.get_texts()] == ["Red", "_other"]


def test_a_script_gets_a_font_that_has_it_or_a_warning(monkeypatch):
    # A sign that matplotlib ships only in its mathematical font stands for any other script.
    sign = "\N{MATHEMATICAL FRAKTUR CAPITAL A}"
    monkeypatch.setattr(_fonts, "_installed", lambda: [str(font_manager.findfont("STIXGeneral"))])
    plot("Red", sign).canvas.draw()  # a missing glyph would be a warning, and so an error
    with pytest.warns(em.DataWarning, match="No installed font has '党'"):
        plot("Red", "党")
    plt.close("all")
