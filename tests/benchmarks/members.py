"""How much of the built-in sets the orthologues cover: python -m tests.benchmarks.members"""

import numpy as np

import hdxr
from hdxr.errors import recorded_warnings
from hdxr.labelled.species import SPECIES
from hdxr.labelled.species.ids import symbols


def main():
    for species in list(SPECIES)[1:]:
        genes = sorted(symbols(species))
        with recorded_warnings(silent=True):
            ds = hdxr.add_gene_sets(
                hdxr.from_arrays(np.ones((1, len(genes))), features=genes), "hallmark", species=species
            )
        shares = ds.members_with_orthologue / ds.members_listed
        print(f"{species:10} median {float(shares.median()):.0%}, least {float(shares.min()):.0%}")


if __name__ == "__main__":
    main()
