"""The numpy, cpu and cuda back ends, and the choice among them."""
