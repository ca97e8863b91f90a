"""What users save: pickles, their labels, and the migrations from earlier formats."""
