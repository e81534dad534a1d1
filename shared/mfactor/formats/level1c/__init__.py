"""Envisat level 1c products of SCIAMACHY, as SciaL1c and scia_nl1 write them."""
