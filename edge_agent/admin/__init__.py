"""What the operator's commands do, whether an agent runs or not."""
