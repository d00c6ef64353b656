"""Results as xarray Datasets: their files, notes, summaries, exponents and export."""
