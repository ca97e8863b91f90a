"""The search for the maximum of a likelihood, and the verdict on whether there is one."""
