"""What the actions change. `Simulator.step` shows a slot's steps in order."""
