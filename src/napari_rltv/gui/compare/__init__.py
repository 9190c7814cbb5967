"""The Compare widget: several methods or λ values on one volume."""
