"""The `mfactor` command. Modules in `commands` declare the arguments, and import the rest only when run."""
