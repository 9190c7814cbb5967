"""The `rltv` command: one file per subcommand."""
