"""The built-in studies, and the one that `jaxplan init` writes."""
