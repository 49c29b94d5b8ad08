"""The spec language: what users write, validated as they write it."""
