"""The controls and forms that several widgets share."""
