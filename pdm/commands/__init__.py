"""The ``popdensity`` command: arguments in, tables out."""
