"""Fields in VTU and XDMF files."""
