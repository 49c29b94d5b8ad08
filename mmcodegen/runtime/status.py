"""The outcome of a call into the C, numbered as there."""

OK, NOT_FINITE, SINGULAR, NO_CONVERGENCE, NO_START, NO_MEMORY, INTERRUPTED = range(7)
