"""Rules for whole tasks."""
