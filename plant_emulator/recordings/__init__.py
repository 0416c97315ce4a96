"""Reading measured time series from text files, as publishers and spreadsheets write them."""
