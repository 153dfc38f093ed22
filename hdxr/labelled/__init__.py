"""The labelled dataset: a plain `xarray.Dataset` whose variables are defined in `hdxr.labelled.variables`."""
