"""The default solver: row generation around an interior-point method and exchange steps."""
