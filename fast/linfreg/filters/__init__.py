"""`fir`: filters with the least ripple over whole bands."""
