"""What importing hdxr adds to xarray: `ds.hdxr`, and `sel(method=...)`."""
