"""Many runs at once, on threads or on an executor."""
