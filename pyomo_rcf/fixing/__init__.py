"""From a model and options to proven bounds, without changing the model."""
