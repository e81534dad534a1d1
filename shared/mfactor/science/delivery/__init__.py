"""The rules of a delivery (Bramstedt 2012): its days and its checks."""
