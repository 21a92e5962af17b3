"""What the reference and `linfreg` share: types, input checks, parameters and random draws.

No solver numerics belong here. Each side has its own, or comparing them would prove nothing.
"""
