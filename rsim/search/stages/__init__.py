"""The stages that the schedule runs. Each takes the state one step on."""
