"""The lifetime models. They know nothing of the likelihood."""
