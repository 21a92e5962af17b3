"""`method="auto"`: one loop over a source of rows, a master and a proof."""
