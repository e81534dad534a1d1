"""The rules of a delivery (Bramstedt 2012): its days, its content check and its report."""
