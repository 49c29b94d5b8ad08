"""Only a forwarding address, for reports that an earlier release pickled."""
