"""Conventions that every stage shares. Private."""
