"""What is asserted of an answer, a step and a run."""
