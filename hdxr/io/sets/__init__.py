"""Collections of gene sets, from files of any layout."""
