"""The commands' arguments and help. Nothing here imports a numerical library until a command runs."""
