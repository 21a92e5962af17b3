"""`minimum_zone`: straightness, flatness, roundness, sphericity and cylindricity."""
