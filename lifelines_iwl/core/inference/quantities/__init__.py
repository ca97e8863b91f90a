"""What can be asked of a model, as functions of its curve or of its coefficients."""
