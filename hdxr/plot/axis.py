"""The genome as a horizontal axis, in megabases."""

from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr
from matplotlib.axes import Axes

from hdxr.errors import InputError, examples
from hdxr.kernels.arrays import Floats, Ints
from hdxr.labelled import variables as v
from hdxr.labelled.genome import as_named_in, chromosomes_of
from hdxr.plot import style
from hdxr.plot.labels import label

MEGABASE = 1e6
_CHARACTERS_ACROSS = 100  # of chromosome names, side by side


@dataclass(frozen=True)
class GenomeAxis:
    ds: xr.Dataset  #: the probes to draw
    codes: Ints  #: each one's chromosome, as a place in `names`
    x: Floats
    names: list[str]
    edges: Floats  #: where each chromosome starts, and where the last ends

    @classmethod
    def of(cls, ds: xr.Dataset, chromosome: str | int | None) -> "GenomeAxis":
        if not {v.CHROMOSOME, v.POSITION} <= set(ds.variables) or ds[v.POSITION].dtype.kind not in "fiu":
            raise InputError("The features have no chromosome and numeric position. Add those columns to the matrix.")
        codes, names = chromosomes_of(ds)
        if chromosome is not None:
            if (wanted := as_named_in([chromosome], names)[0]) not in names:
                raise InputError(f"No feature is on chromosome {chromosome!r}. Choose from: {examples(names, 30)}.")
            codes, names = np.where(codes == names.index(wanted), 0, -1), [wanted]
        placed = (codes >= 0) & np.isfinite(ds[v.POSITION].to_numpy())
        if not placed.any():
            raise InputError("No feature has both a chromosome and a position. Fill in those columns of the matrix.")
        ds, codes = ds if placed.all() else ds.isel({v.FEATURE: placed}), codes[placed]
        position, lengths = ds[v.POSITION].to_numpy() / MEGABASE, np.zeros(len(names))
        np.maximum.at(lengths, codes, position)
        edges = np.r_[0, np.cumsum(lengths)]
        return cls(ds, codes, edges[codes] + position, names, edges)

    def at(self, chromosomes: Any, positions: Any) -> Floats:
        """NaN for a chromosome that is not drawn."""
        return pd.Series(self.edges[:-1], self.names).reindex(chromosomes).to_numpy() + np.asarray(positions) / MEGABASE

    def draw(self, ax: Axes) -> None:
        """Set the limits, and name the chromosomes."""
        names, edges, margin = self.names, self.edges, 0.005 * np.ptp(self.x) or 1
        ax.set_xlim(self.x.min() - margin, self.x.max() + margin)
        if len(names) == 1:
            ax.set_xlabel(f"position on chromosome {label(names[0])} (Mb)")
            return
        # Short chromosomes crowd, so a name that does not fit drops to a second line, or else is left out.
        ticks, free_from = {}, [-np.inf, -np.inf]
        for centre, name in zip((edges[:-1] + edges[1:]) / 2, (label(name, 8) for name in names), strict=True):
            reach = (len(name) + 1) / 2 * edges[-1] / _CHARACTERS_ACROSS
            for line in (0, 1):
                if centre - reach >= free_from[line]:
                    ticks[centre], free_from[line] = "\n" * line + name, centre + reach
                    break
        ax.set_xticks(list(ticks), list(ticks.values()), fontsize="small")
        ax.vlines(edges[1:-1], 0, 1, transform=ax.get_xaxis_transform(), color=style.LIGHT, linewidth=0.5, zorder=0)
        ax.set_xlabel("chromosome")
