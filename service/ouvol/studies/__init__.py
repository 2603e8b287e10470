"""The paper's experiments on the Euler scheme."""
