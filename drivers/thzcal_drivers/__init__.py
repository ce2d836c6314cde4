"""Built-in instruments of thzcal. They are reached through entry points; nothing here is public."""
