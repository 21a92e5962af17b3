"""The masters for dense rows. master.py lists the order in which they are tried."""
