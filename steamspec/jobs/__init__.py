"""The functions behind the commands. `steamspec` exports them."""
