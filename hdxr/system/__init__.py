"""Files, URLs and memory, as the operating system and fsspec give them."""
