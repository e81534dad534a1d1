"""What the console's pages say, as plain data. The deliver service lays it out."""
