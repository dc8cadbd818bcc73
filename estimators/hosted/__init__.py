"""A user's own SimPy program as a model, and what can be known of its gradients."""
