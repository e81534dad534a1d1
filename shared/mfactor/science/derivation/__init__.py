"""Key data from the record itself (Bramstedt 2014, 2.4.1 and 4.2)."""
