"""What each input is given to. `fuzz/table.py` lists them."""
