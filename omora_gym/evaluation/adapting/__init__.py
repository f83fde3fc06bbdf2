"""Adapting a policy: functions, torch modules, kinds of action and the wrappers of training."""
