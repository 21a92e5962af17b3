"""What is run: families of problems, recipes of parameters, and the cases of a suite."""
