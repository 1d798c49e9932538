"""Tables, figures and pages out."""
